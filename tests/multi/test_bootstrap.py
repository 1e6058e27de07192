import numpy as np
import pytest

import pystmomo as ps


@pytest.mark.parametrize("options", [{}, {"deaths": "fitted"}, {"kind": "residual"}], ids=str)
def test_the_spread_is_that_of_repeated_samples(options, truth, populations_with):
    log_rates = truth["ax"][:, :6, None] + np.outer(truth["common_bx"][:6], truth["common_kt"][:20])
    model = ps.CoherentLeeCarter()
    fits = [model.fit(populations_with(log_rates, 1e4, seed)) for seed in range(60)]
    table = fits[0].bootstrap(100, seed=1, n_jobs=1, **options).parameters
    spread = table[table["parameter"] == "common_kt"].groupby("label")["value"].std()
    # The mean of 20 ratios, each good to 12%; residuals are also a few per cent too small.
    ratio = spread / np.std([each.common_kt for each in fits], axis=0, ddof=1)
    assert ratio.mean() == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize(
    "model", [ps.LiLee(), ps.LiLee("poisson"), ps.CommonAgeEffect(), ps.JointK()], ids=repr
)
def test_a_replicate_is_the_fit_of_its_own_sample(model, europe):
    bootstrap = model.fit(europe).bootstrap(3, seed=1)
    replicate = bootstrap[-1]
    assert not replicate.data["male"].deaths.equals(europe["male"].deaths)
    np.testing.assert_allclose(
        replicate.fitted()["male"], model.fit(replicate.data).fitted()["male"], 1e-6
    )
    rows = bootstrap.parameters.query(
        "replicate == 2 and parameter == 'ax' and population == 'female'"
    )
    np.testing.assert_array_equal(rows["value"], replicate.ax["female"])
    assert len(bootstrap.plot().axes[0].collections) == 3


def test_each_replicate_is_projected_from_its_own_parameters(europe):
    bootstrap = ps.CoherentLeeCarter().fit(europe).bootstrap(3, seed=1)
    paths = bootstrap.simulate(2, 4, seed=1)
    ratios = paths["male"].to_numpy()[:, :, -1] / paths["female"].to_numpy()[:, :, -1]
    expected = [np.exp(each.ax["male"] - each.ax["female"]) for each in bootstrap]
    np.testing.assert_allclose(ratios, np.repeat(expected, 2, axis=0))


def test_failed_refits_are_flagged_and_left_out(europe):
    data = europe["male"]
    fit = ps.CoherentLeeCarter().fit(
        europe | {"few": ps.MortalityData(data.deaths / 5e4, data.exposures / 5e4)}
    )
    with pytest.warns(ps.ConvergenceWarning, match="bootstrap refits did not converge"):
        bootstrap = fit.bootstrap(20, seed=1)
    deathless = [(each.data["few"].deaths.sum(axis=1) == 0).any() for each in bootstrap]
    assert list(~bootstrap.converged) == deathless and 0 < sum(deathless) < 20
    with pytest.warns(ps.ConvergenceWarning, match="left out"):
        assert bootstrap.simulate(2, 3, seed=1)["few"].n == 2 * (20 - sum(deathless))


@pytest.mark.r
def test_gnm_refits_the_same_samples(europe):
    fit = ps.CommonAgeEffect().fit(europe)
    native, gnm = (fit.bootstrap(2, seed=1, engine=each, n_jobs=1) for each in ("native", "gnm"))
    assert gnm.engine == "gnm" and "gnm" in gnm.versions
    np.testing.assert_allclose(gnm.parameters["value"], native.parameters["value"], atol=1e-6)
