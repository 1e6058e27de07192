import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pystmomo as ps
from support.calibration import CHINA_LIKE

BANDS = {"widening": "80:89", "narrowing": "70:79", "autoregressive": "60:69"}


def short_fit(model, pair, **options):
    with pytest.warns(ps.ConvergenceWarning, match="effective sample is under 400"):
        return model.fit(*pair, **{"draws": 30, "chains": 2, "burn_in": 10, "seed": 1, **options})


def test_japan_gives_the_reference_posterior_with_default_settings(japan):
    model = ps.BayesianLiLee({"widening": "61:90", "narrowing": "41:60", "autoregressive": "30:40"})
    fit = model.fit(*japan, seed=1)
    table = fit.summary()
    reference = {
        "drift[common]": (-1.284, 0.181),
        "drift[widening]": (0.276, 0.044),
        "drift[narrowing]": (-0.082, 0.055),
        "drift[autoregressive]": (-0.013, 0.049),
        "phi": (0.931, 0.048),
    }
    for name, (mean, sd) in reference.items():
        # Four Monte Carlo errors, with as much again for the reference's own, and its rounding.
        tolerance = 4 * sd * np.sqrt(2 / table.loc[name, "ess"]) + 0.0005
        assert table.loc[name, ["mean", "sd"]].tolist() == pytest.approx([mean, sd], abs=tolerance)
    assert len(table) == 4 + 1 + 4 + 2 + 2 * 61 + 61 + 61 + 4 * 37
    assert (table["r_hat"] < 1.01).all() and (table[["ess", "ess_tail"]] >= 400).all(axis=None)
    assert fit.converged


def test_a_data_set_simulated_like_chinas_is_recovered(china_like):
    *pair, truth = china_like
    model = ps.BayesianLiLee({"widening": "30:59"}, priors="proper")
    with pytest.warns(ps.DataWarning, match="missing data.*no deaths"):
        fit = model.fit(*pair, year_groups=CHINA_LIKE, chains=2, draws=2000, thin=2, seed=1)
    table = fit.summary()
    for name, value in {"drift[common]": -1.2, "drift[widening]": 0.5}.items():
        assert table.loc[name, "2.5%"] < value < table.loc[name, "97.5%"]
    for sex, true_rates in zip(("male", "female"), truth, strict=True):
        # Poisson variance is in inverse proportion to the sample: 100 and then 10 times as large.
        census, large, small = (table.loc[f"s2[{sex},{group}]", "mean"] for group in CHINA_LIKE)
        assert 40 < large / census < 200 and 5 < small / large < 20
        # The raw log rates of the smallest samples are out by about 0.4.
        assert np.abs(np.log(fit.fitted()[sex].to_numpy()) - true_rates).mean() < 0.05
    assert table.loc["kt[common,1984]", "sd"] > 3 * table.loc["kt[common,1989]", "sd"]
    assert set(fit.left_out["reason"]) == {"missing", "no deaths"}

    quiet, latest, census = (
        np.log(fit.simulate(200, 2, seed=1, noise=noise)["male"].to_numpy())
        for noise in (False, True, "census")
    )
    for noisy, group in (latest, "0.1% sample"), (census, "census"):
        expected = table.loc[f"s2[male,{group}]", "mean"]
        assert (noisy - quiet).var() == pytest.approx(expected, rel=0.05)  # four standard errors


@pytest.mark.parametrize("kinds", [c for n in range(4) for c in combinations(BANDS, n)], ids=str)
def test_any_group_may_be_empty(france, kinds):
    fit = short_fit(ps.BayesianLiLee({k: BANDS[k] if k in kinds else [] for k in BANDS}), france)
    arrays = fit.to_arrays()
    assert fit.coords["term"] == ["common", *kinds]
    assert ("phi" in arrays) == ("autoregressive" in kinds)
    assert (fit.groups == "stable").sum() == 40 - 10 * len(kinds)
    np.testing.assert_allclose(arrays["common_bx"].sum(axis=-1), 1)
    for kind in kinds:
        columns = [f"bx[{age}]" for age in fit.ages[fit.groups == kind]]
        np.testing.assert_allclose(fit.draws[columns].sum(axis=1), 1)
    gap = np.log(fit.fitted()["male"] / fit.fitted()["female"])
    assert list(gap.std(axis=1) < 1e-12) == list(fit.groups == "stable")
    with pytest.warns(ps.ConvergenceWarning, match="doubtful sample"):
        assert fit.simulate(3, 1, seed=1)["male"].to_numpy().shape == (3, 40, 1)


def test_draws_and_arrays_agree_and_cannot_change_the_fit(france):
    fit = pickle.loads(pickle.dumps(short_fit(ps.BayesianLiLee(BANDS), france)))
    arrays, draws = fit.to_arrays(), fit.draws
    for name, dims in fit.dims.items():
        assert arrays[name].shape == (2, 30, *(len(fit.coords[dim]) for dim in dims))
    assert arrays["kt"][1, 7, 2, 0] == draws.loc[(1, 7), "kt[narrowing,1961]"]
    assert arrays["ax"][0, 3, 1, 5] == draws.loc[(0, 3), "ax[female,55]"]
    arrays["phi"][:] = 9
    draws.iloc[:, :] = 9
    assert fit.draws["phi"].between(0, 1).all()
    pd.testing.assert_series_equal(fit.summary()["mean"], fit.draws.mean(), check_names=False)
    assert "not converged" in repr(fit) and "have not converged" in fit._repr_html_()
    with pytest.warns(ps.ConvergenceWarning, match="doubtful sample"):
        assert "have not converged" in fit.simulate(1, 1)["female"].notes[0]


def test_seed_workers_burn_in_and_thinning(france, capsys):
    model, before = ps.BayesianLiLee(BANDS), np.random.get_state()[1].copy()  # noqa: NPY002
    full = short_fit(model, france, draws=70, burn_in=0)
    thinned = short_fit(model, france, thin=2, n_jobs=2, progress=True)
    np.testing.assert_array_equal(thinned.values, full.values[:, 11::2])
    assert "140/140" in capsys.readouterr().err
    assert not np.allclose(full.values[0], full.values[1])
    unseeded = short_fit(model, france, seed=None)
    np.testing.assert_array_equal(
        short_fit(model, france, seed=unseeded.seed).values, unseeded.values
    )
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_collapse_is_reported_and_proper_priors_prevent_it():
    rng, exposures = np.random.default_rng(1), pd.DataFrame(1e5, range(60, 70), range(1990, 2010))
    trend = 1000 * np.exp(-0.02 * np.arange(20))  # with no shocks at all
    pair = [ps.MortalityData(rng.poisson(trend, (10, 20)) + 0 * exposures, exposures) for _ in "mf"]
    with pytest.warns(ps.ConvergenceWarning, match=r"collapsed.*sigma2\[common\].*'proper'"):
        fit = ps.BayesianLiLee({}).fit(*pair, chains=2, draws=1000, seed=1)
    assert fit.collapsed == ("common",) and not fit.converged
    assert ps.BayesianLiLee({}, priors="proper").fit(*pair, chains=2, seed=1).converged


def test_grouped_ages_and_a_band_of_one_row(france):
    pair = [data.group_ages(5) for data in france]
    fit = short_fit(ps.BayesianLiLee({"widening": "75:89", "narrowing": 50}), pair)
    assert list(fit.groups) == ["narrowing", *["stable"] * 4, *["widening"] * 3]
    assert (fit.draws["bx[50]"] == 1).all() and "bx[50]" not in " ".join(fit.problems)
    assert len(short_fit(ps.BayesianLiLee(ps.disparity_test(*pair).groups()), pair).groups) == 8


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ("61:90", {}, "must map types to ages"),
        ({"diverging": "61:89"}, {}, "Each key of groups"),
        ({"widening": "60:89", "stable": "50:60"}, {}, "ages 60 are both widening and stable"),
        ({"widening": "61:90"}, {}, "has the age 90, but the fit covers the ages 50-89"),
        ({"widening": "61:89", "stable": "50:55"}, {}, "56-60 are in no group"),
        ({}, {"ages": 60}, "at least two ages"),
        ({}, {"years": "2003:2006"}, "fewer than 5 years"),
        ({}, {"ages": "60:62", "year_groups": ["1960:2005", 2006]}, "fewer than 5 male cells"),
        ({}, {"draws": 5}, "draws must be"),
        ({}, {"chains": 0}, "chains must be"),
        ({}, {"thin": 0.5}, "thin must be"),
        ({}, {"burn_in": -1}, "burn_in must be"),
        ({}, {"draws": 10**8}, "Keep fewer"),
    ],
)
def test_bad_input(france, groups, options, message):
    with pytest.raises(ps.DataError, match=message):
        ps.BayesianLiLee(groups).fit(*france, **options)


def test_bad_priors():
    with pytest.raises(ps.DataError, match="'paper', 'proper'"):
        ps.BayesianLiLee({}, priors="flat")
    with pytest.raises(ps.DataError, match="shock_sd must be above 0"):
        ps.DisparityPriors(shock_sd=0)


def test_the_first_year_must_fix_the_level(france):
    deaths = france[0].deaths
    deaths.loc[60:69, 1960] = np.nan
    with pytest.raises(ps.DataError, match="first year, 1960.*autoregressive"):
        ps.BayesianLiLee(BANDS).fit(ps.MortalityData(deaths, france[0].exposures), france[1])
