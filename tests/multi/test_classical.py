import numpy as np
import pytest

import pystmomo as ps

DATA = ps.load_example("england_wales").select("60:79", "1982:2011")
MODEL = ps.ClassicalLeeCarter()


def test_it_is_the_leading_singular_pair():
    logs = np.log(DATA.rates.to_numpy())
    ax = logs.mean(axis=1)
    u, s, vt = np.linalg.svd(logs - ax[:, None])
    fit = MODEL.fit(DATA)
    assert isinstance(fit, ps.Fit) and (fit.engine, fit.npar) == ("native", 68)
    np.testing.assert_allclose(fit.ax, ax)
    np.testing.assert_allclose(fit.bx[1], u[:, 0] / u[:, 0].sum())
    np.testing.assert_allclose(fit.kt[1], s[0] * vt[0] * u[:, 0].sum())
    assert fit.loglik < ps.LeeCarter().fit(DATA, engine="native").loglik
    among = MODEL.fit({"a": DATA, "b": ps.graduate(DATA).data}).forecast(9)["a"]
    np.testing.assert_allclose(among.rates, fit.forecast(9).rates)


def test_with_weights_it_meets_the_normal_equations():
    weights = np.random.default_rng(1).uniform(0.2, 2, (20, 30))
    fit = MODEL.fit(DATA, clip=3, weights=weights, exclude_years=1990)
    errors = (fit.weights * (np.log(DATA.rates) - fit.fitted("link"))).fillna(0)
    for gradient in errors.sum(axis=1), errors @ fit.kt.fillna(0), errors.T @ fit.bx:
        np.testing.assert_allclose(gradient, 0, atol=1e-8)
    assert fit.converged and fit.nobs == 600 - 12 - 20


def test_an_offset_moves_only_the_level():
    np.testing.assert_allclose(MODEL.fit(DATA, offset=0.5).ax, MODEL.fit(DATA).ax - 0.5)


def test_every_refit_is_by_least_squares_too():
    fit = MODEL.fit(DATA, years="1982:2010")
    longer = fit.extend(DATA)
    np.testing.assert_allclose(longer.kt, MODEL.fit(DATA).kt)
    replicate = fit.bootstrap(3, seed=1)[2]
    np.testing.assert_allclose(replicate.kt, MODEL.fit(replicate.data).kt)
    np.testing.assert_allclose(replicate.refit().kt, replicate.kt)


def test_zero_deaths_are_refused_and_fail_a_replicate():
    small = ps.MortalityData(DATA.deaths / 600, DATA.exposures / 600)
    with pytest.warns(ps.ConvergenceWarning, match="refits did not converge"):
        bootstrap = MODEL.fit(small).bootstrap(60, seed=1)
    zeros = [(each.data.deaths == 0).any(axis=None) for each in bootstrap]
    assert list(~bootstrap.converged) == zeros and 0 < sum(zeros) < 60
    with pytest.raises(ps.DataError, match="without deaths: age .* use LeeCarter"):
        MODEL.fit(bootstrap[zeros.index(True)].data)


def test_it_never_passes_for_stmomos_model():
    with pytest.raises(ps.DataError, match="engine must be one of 'auto', 'native'"):
        MODEL.fit(DATA, engine="stmomo")
    with pytest.raises(ps.DataError, match="link must be"):
        ps.ClassicalLeeCarter(link="logit")
