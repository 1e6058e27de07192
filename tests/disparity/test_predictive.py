import pickle

import numpy as np
import pytest
from scipy import stats

import pystmomo as ps


@pytest.fixture(scope="module")
def fit(france):
    model = ps.BayesianLiLee({"widening": "75:89", "autoregressive": "50:64"})
    return model.fit(*france, chains=2, seed=1)


def log_gap(paths):
    return np.log(paths["male"].to_numpy() / paths["female"].to_numpy())


@pytest.mark.parametrize(("age", "term"), [(85, "widening"), (55, "autoregressive"), (70, None)])
def test_log_rates_have_the_predictive_mean_and_variance(fit, age, term):
    d, h, n = fit.draws, 20, 20_000
    mean = d[f"ax[male,{age}]"] + d[f"common_bx[{age}]"] * (
        d["kt[common,2006]"] + h * d["drift[common]"]
    )
    variance = d[f"common_bx[{age}]"] ** 2 * h * d["sigma2[common]"]
    if term:
        phi, b = d["phi"] if term == "autoregressive" else 1, d[f"bx[{age}]"]
        powers = [phi**i for i in range(h)]
        mean += b * (phi**h * d[f"kt[{term},2006]"] + sum(powers) * d[f"drift[{term}]"])
        variance += b**2 * d[f"sigma2[{term}]"] * sum(power**2 for power in powers)
    total = variance.mean() + mean.var()
    found = np.log(fit.simulate(n, h, seed=1)["male"].to_numpy(age, 2026))
    # Four Monte Carlo errors each.
    assert found.mean() == pytest.approx(mean.mean(), abs=4 * np.sqrt(total / n))
    assert found.var() == pytest.approx(total, rel=4 * np.sqrt(2.5 / n))


def test_paths_are_aligned_across_sexes_and_options(fit):
    full, without, frozen = (
        fit.simulate(4000, 6, seed=3, disparity=d) for d in (True, False, "frozen")
    )
    stable = (fit.groups == "stable").to_numpy()
    assert full["male"].kt["common"].equals(full["female"].kt["common"])
    for other in without, frozen:
        np.testing.assert_array_equal(other["female"].to_numpy(), full["female"].to_numpy())
        np.testing.assert_allclose(log_gap(other)[:, stable], log_gap(full)[:, stable])
        assert np.ptp(log_gap(other), axis=2).max() < 1e-12
    # These paths use each draw once, so their mean gap is the fitted one.
    fitted = np.log(fit.fitted()["male"] / fit.fitted()["female"])
    np.testing.assert_allclose(log_gap(without)[:, :, 0].mean(axis=0), fitted[1960])
    np.testing.assert_allclose(log_gap(frozen)[:, :, 0].mean(axis=0), fitted[2006])
    smaller = fit.simulate(10, 3, seed=3)["male"].to_numpy()
    np.testing.assert_allclose(smaller, full["male"].to_numpy()[:10, :, :3])


def test_noise_is_independent_normal_and_the_same_however_it_is_read(fit):
    quiet, noisy = (fit.simulate(400, 10, seed=2, noise=noise) for noise in (False, True))
    male = pickle.loads(pickle.dumps(noisy["male"]))
    whole = male.to_numpy()
    np.testing.assert_allclose(male.to_numpy(70, 2010)[:, 0, 0], whole[:, 20, 3])
    np.testing.assert_allclose(male.cohort(60), whole[:, 10 + np.arange(10), np.arange(10)])
    z = np.array([np.log(noisy[s].to_numpy() / quiet[s].to_numpy()) for s in noisy])
    z /= np.array([noisy[s].source.sd for s in noisy])[:, :, None, None]
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    for axis in range(4):
        along = np.moveaxis(z, axis, 0)
        assert abs((along[1:] * along[:-1]).mean()) < 4 / np.sqrt(along[1:].size)


def test_paths_can_be_valued(fit, france):
    paths = fit.simulate(300, 25, seed=1)
    np.testing.assert_allclose(paths["female"].basis.observed.m, france[1].m)
    annuity = ps.Annuity(age=65, term=25)
    male, female = (annuity.value(paths[sex], interest=0.03) for sex in paths)
    assert (female > male).all()
    premium = ps.unisex_pricing(paths, {"annuity": annuity}, interest=0.03).premiums
    assert male.mean() < np.ravel(premium)[0] < female.mean()
    lives = [ps.life_expectancy(ps.close_ages(paths[sex]), 60).mean() for sex in paths]
    assert 20 < lives[0] < lives[1] < 30  # the observed figures of 2006 are about 22 and 27


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"horizon": 2050}, {"disparity": "no"}, {"noise": "census"}, {"n": 10**8}]
)
def test_bad_options(fit, options):
    with pytest.raises(ps.DataError):
        fit.simulate(**{"n": 5, "horizon": 5, **options})


def test_plots_show_the_draws(fit):
    median = fit.plot().axes[2].lines[0].get_ydata()
    assert median[-1] == pytest.approx(fit.summary().loc["kt[common,2006]", "50%"])
    (trace,) = fit.plot("trace", parameters="phi").axes
    np.testing.assert_array_equal(trace.lines[1].get_ydata(), fit.draws.loc[1, "phi"])
    titles = [ax.get_title() for ax in fit.plot("forecast", horizon=5).axes]
    assert titles == ["Age 57 (autoregressive)", "Age 70 (stable)", "Age 82 (widening)"]
    with pytest.raises(ps.DataError, match="theta"):
        fit.plot("trace", parameters=["theta"])
