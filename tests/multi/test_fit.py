import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pystmomo as ps

POISSON = [ps.CoherentLeeCarter(), ps.CommonAgeEffect(), ps.JointK(), ps.LiLee("poisson")]
LEAST_SQUARES = [ps.LiLee(), ps.LiLee("tswls"), ps.ClassicalLeeCarter()]
PARTS = ("ax", "common_bx", "common_kt", "bx", "kt")
ENGINES = ["native", pytest.param("gnm", marks=pytest.mark.r)]


def each_of(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: model.name)


def changed(populations, name, cells, value):
    deaths = populations[name].deaths
    deaths.loc[deaths.index[cells[0]], cells[1]] = value
    return populations | {name: ps.MortalityData(deaths, populations[name].exposures)}


@pytest.fixture(scope="module")
def hmd(data_dir):
    return lambda country, sex: ps.read_hmd(data_dir / "hmd" / country, sex=sex)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_north_american_likelihoods(hmd, engine):
    keys = [(country, sex) for country in ("USA", "CAN") for sex in ("male", "female")]
    data = {" ".join(key): hmd(*key).select("65:99", "1970:2000").group_ages(5) for key in keys}
    expected = {" male": -4983.8, "female": -7531.6, "USA": -24671.1, "CAN": -3780.4}
    for word, loglik in expected.items():
        pair = {name: each for name, each in data.items() if word in name}
        fit = ps.CoherentLeeCarter().fit(pair, engine=engine)
        assert fit.loglik == pytest.approx(loglik, abs=0.1)  # given to one decimal
        assert (fit.engine, fit.converged, fit.npar, fit.nobs) == (engine, True, 50, 434)


def test_the_classical_mape_of_japanese_males(hmd):
    fit = ps.ClassicalLeeCarter().fit({"Japan": hmd("JPN", "male")}, "0:100", "1994:2014")
    assert fit.mape().loc["Japan", "all"] == pytest.approx(0.0427, abs=5e-5)


def test_iceland_is_fitted_beside_larger_countries(hmd):
    data = {name: hmd(name, "male").select("0:99", "1994:2014") for name in ("ISL", "CAN", "BEL")}
    with pytest.raises(ps.DataError, match=r"ISL has \d+ cells without deaths.*graduate"):
        ps.LiLee().fit(data)
    poisson = ps.LiLee("poisson").fit(data)
    smooth = ps.LiLee().fit(data | {"ISL": ps.graduate(data["ISL"]).data})
    assert poisson.converged and poisson.nobs == smooth.nobs == 6300
    actual = data["ISL"].deaths.sum(axis=1)
    np.testing.assert_allclose(poisson.fitted("deaths")["ISL"].sum(axis=1), actual, rtol=1e-6)
    # Graduation raises the deaths by about 1%, and a mean of logs lowers them again.
    assert smooth.fitted("deaths")["ISL"].sum().sum() == pytest.approx(actual.sum(), rel=0.03)
    assert poisson.explained().columns.name == "deviance"
    with pytest.warns(ps.DataWarning, match="MAPE of ISL leaves out"):
        assert np.isfinite(poisson.mape()).all(axis=None)


def test_a_factor_that_runs_away_on_zero_cells_is_not_converged(hmd):
    data = {name: hmd(name, "female") for name in ("USA", "BEL", "JPN", "ISL")}
    with pytest.warns(ps.ConvergenceWarning, match="run to infinity, to fit ISL"):
        fit = ps.LiLee("poisson").fit(data, "0:100", "1994:2014")
    for work in fit.forecast, fit.bootstrap:
        with pytest.raises(ps.ConvergenceError, match="force=True"):
            work(5)
    assert ps.CoherentLeeCarter().fit(data, "0:100", "1994:2014").converged


def test_a_factor_that_chases_a_zero_is_reported(europe):
    male = europe["male"].select("65:74", "1986:2005")
    data = {name: each.select("65:74", "1986:2005") for name, each in europe.items()}
    deaths = (male.deaths / 1000).round()
    deaths.loc[66, 1990] = deaths.loc[70, 2000] = 0
    deaths.loc[68] = deaths[1995] = np.nan
    data["small"] = ps.MortalityData(deaths, male.exposures / 1000)
    with pytest.warns(ps.DataWarning) as caught:
        fit = ps.LiLee("poisson").fit(data, clip=2, weights={"english": 0.5})
    assert fit.converged and fit.fitted()["small"].loc[70, 2000] < 1e-5
    assert "small has too few deaths" in str(caught[-1].message) and "70 in 2000" in fit.notes[0]


def test_rounding_does_not_stall_a_fit_of_very_many_deaths(populations_with, li_lee_rates):
    for seed in range(5):
        assert ps.JointK().fit(populations_with(li_lee_rates, 1e10, seed)).converged


@each_of(POISSON[:3])
def test_one_factor_models_recover_their_parameters(model, truth, populations_with):
    own_age, own_index = isinstance(model, ps.JointK), isinstance(model, ps.CommonAgeEffect)
    bx = truth["bx"] if own_age else truth["common_bx"][None]
    kt = truth["common_kt"] + (truth["kt"] if own_index else np.zeros((1, 1)))
    log_rates = truth["ax"][:, :, None] + bx[:, :, None] * kt[:, None]
    fit = model.fit(populations_with(log_rates, 1e7, seed=2))
    # Cells have 50,000 deaths or more. Each bound is about five standard errors.
    np.testing.assert_allclose(fit.ax.T, truth["ax"], atol=0.003)
    np.testing.assert_allclose(fit.bx.T if own_age else [fit.common_bx], bx, atol=5e-4)
    np.testing.assert_allclose(fit.kt.T if own_index else [fit.common_kt], kt, atol=0.06)
    assert fit.deviance / (fit.nobs - fit.npar) == pytest.approx(1, abs=0.1)


def test_the_joint_fit_recovers_li_lees_parameters(truth, populations_with, li_lee_rates):
    fit = ps.LiLee("poisson", joint=True).fit(populations_with(li_lee_rates, 1e10, seed=3))
    for part in PARTS:  # the factors are nearly interchangeable, which magnifies the noise
        scale = np.abs(truth[part]).max()
        np.testing.assert_allclose(getattr(fit, part).T, truth[part], atol=0.02 * scale)
    assert fit.deviance / (fit.nobs - fit.npar) == pytest.approx(1, abs=0.1)


@each_of([ps.LiLee(), ps.LiLee("tswls"), ps.LiLee("poisson")])
def test_two_step_fits_recover_specific_factors_that_cancel(model, truth, populations_with):
    """The first step is unbiased only if the specific factors add up to nothing."""
    ax, bx, kt = truth["ax"][0], truth["bx"][1], truth["kt"][0] / 5
    common = ax[:, None] + np.outer(truth["common_bx"], truth["common_kt"])
    fit = model.fit(populations_with(np.array([common + np.outer(bx, s * kt) for s in (1, -1)])))
    # Poisson's first step averages rates, not logs, which leaves a second-order bias.
    exact = {"atol": 0.01 if model.method == "poisson" else 1e-9}
    np.testing.assert_allclose(fit.common_bx, truth["common_bx"], **exact)
    np.testing.assert_allclose(fit.common_kt, truth["common_kt"], **exact)
    np.testing.assert_allclose(fit.bx.T, [bx, bx], **exact)
    np.testing.assert_allclose(fit.kt.T, [kt, -kt], **exact)


def test_tswls_follows_the_printed_equations(europe):
    w = {"male": 0.5, "female": 0.3, "english": 0.2}
    fit = ps.LiLee("tswls", population_weights={k: 10 * v for k, v in w.items()}).fit(europe)
    logs = {name: np.log(data.rates) for name, data in europe.items()}
    z = {name: each.sub(each.mean(axis=1), axis=0) for name, each in logs.items()}
    big_k = sum(w[name] * z[name].sum() for name in w)
    big_b = sum(w[name] * z[name] @ big_k for name in w) / (big_k @ big_k)
    np.testing.assert_allclose(fit.common_kt, big_k, atol=1e-12)
    np.testing.assert_allclose(fit.common_bx, big_b, atol=1e-12)
    for name in w:
        k = (z[name] - np.outer(big_b, big_k)).sum()
        np.testing.assert_allclose(fit.kt[name], k, atol=1e-12)
        np.testing.assert_allclose(fit.bx[name], (z[name] @ k - big_b * (big_k @ k)) / (k @ k))
        left = [z[name] - np.outer(big_b, big_k), logs[name] - np.log(fit.fitted()[name])]
        shares = [1 - (each**2).sum().sum() / (z[name] ** 2).sum().sum() for each in left]
        np.testing.assert_allclose(fit.explained().loc[name, ["common", "total"]], shares)


def test_exposure_weights_are_shares_of_the_total(europe):
    totals = {name: data.exposures.sum().sum() for name, data in europe.items()}
    fits = [ps.LiLee(population_weights=w).fit(europe) for w in ("exposure", totals, None)]
    np.testing.assert_allclose(fits[0].common_kt, fits[1].common_kt)
    assert not np.allclose(fits[0].common_kt, fits[2].common_kt)


def test_rates_survive_an_age_factor_that_sums_to_zero(truth, populations_with):
    common = truth["ax"][0][:, None] + np.outer(truth["common_bx"], truth["common_kt"])
    tilt = np.outer(np.linspace(-0.1, 0.1, 15), truth["kt"][0])
    data = populations_with(np.array([common + tilt, common - tilt]))
    fit = ps.LiLee().fit(data)
    np.testing.assert_allclose(fit.fitted()["p0"], data["p0"].rates, rtol=1e-10)
    np.testing.assert_allclose(fit.bx.abs().sum(), 1)
    assert "absolute values sum to 1" in " ".join(fit.notes)
    # TSWLS's index is the sum over ages, so it sees nothing here, and must not fit the rounding.
    blind = ps.LiLee("tswls").fit(data)
    np.testing.assert_allclose(blind.fitted("link")["p0"], common, atol=1e-10)
    np.testing.assert_allclose(blind.simulate(5, 9, seed=1).ratio("p0", "p1", 0.9), 1)


@each_of(POISSON + LEAST_SQUARES)
def test_names_and_order_change_no_number(model, europe):
    renamed = {"z": europe["english"], "y": europe["female"], "a": europe["male"]}
    ours, theirs = model.fit(europe), model.fit(renamed)
    assert list(theirs.fitted()) == list(theirs.ax) == ["z", "y", "a"]
    assert ours.loglik == theirs.loglik
    pd.testing.assert_frame_equal(ours.fitted()["male"], theirs.fitted()["a"], check_exact=True)


@each_of([*POISSON, ps.LiLee("poisson", joint=True)])
def test_the_measures_of_fit(model, europe):
    whole = {name: ps.MortalityData(d.deaths.round(), d.exposures) for name, d in europe.items()}
    fit = pickle.loads(pickle.dumps(model.fit(whole)))
    logliks = [
        stats.poisson.logpmf(whole[k].deaths, v).sum() for k, v in fit.fitted("deaths").items()
    ]
    np.testing.assert_allclose(fit.by_population["loglik"], logliks, rtol=1e-9)
    assert fit.bic == pytest.approx(fit.npar * np.log(900) - 2 * sum(logliks))
    totals = fit.by_population.sum()
    assert [totals["npar"], totals["aic"], totals["bic"]] == pytest.approx(
        [fit.npar, fit.aic, fit.bic]
    )
    residuals = fit.residuals(scale=False).values()
    assert sum((each**2).sum().sum() for each in residuals) == pytest.approx(fit.deviance, rel=1e-5)
    for part in PARTS[1:]:
        if (values := getattr(fit, part)) is not None:
            assert np.mean(values.sum()) == pytest.approx(float("bx" in part), abs=1e-9)


@each_of(POISSON)
def test_npar_is_the_rank_of_the_predictor(model, europe):
    with pytest.warns(ps.DataWarning, match="female: Gave zero weight to 12 cells"):
        fit = model.fit(changed(europe, "female", np.s_[:, 1990], np.nan), exclude_years=1985)
    used, columns = {name: w.to_numpy() > 0 for name, w in fit.weights.items()}, []

    def add(cells_by_name):
        tables = [np.broadcast_to(cells_by_name.get(name, 0), (12, 25)) for name in used]
        columns.append(np.hstack([t[u] for t, u in zip(tables, used.values(), strict=True)]))

    ages, years, p = np.eye(12)[:, :, None], np.eye(25)[:, None, :], fit.coefficients
    for name in used:
        for age in ages:
            add({name: age})
    for j, term in enumerate(model._terms):
        for units, shared, slope in (
            (ages, term.shared_age, p.kt[:, None, :, j]),
            (years, term.shared_index, p.bx[:, :, None, j]),
        ):
            for unit in units:
                moves = {name: unit * slope[i] for name, i in fit._places.items()}
                for cells in [moves] if shared else [{k: v} for k, v in moves.items()]:
                    add(cells)
    assert fit.npar == np.linalg.matrix_rank(np.array(columns))


@each_of(POISSON + LEAST_SQUARES)
def test_an_excluded_year_has_no_say(model, europe):
    spoilt = model.fit(changed(europe, "male", np.s_[:, 1990], 0.0), exclude_years=1990)
    absent = model.fit(europe, years="1981:1989,1991:2005")
    assert spoilt.fitted()["male"][1990].isna().all() and spoilt.nobs == absent.nobs
    np.testing.assert_allclose(
        spoilt.fitted()["male"].dropna(axis=1), absent.fitted()["male"], 1e-6
    )


def test_a_weight_of_two_counts_a_population_twice(europe):
    doubled = ps.CoherentLeeCarter().fit(europe, weights={"male": np.full((12, 25), 2.0)})
    twice = ps.CoherentLeeCarter().fit(europe | {"again": europe["male"]})
    np.testing.assert_allclose(doubled.common_kt, twice.common_kt, atol=1e-7)


def test_initial_exposures_are_converted(europe):
    fit = ps.JointK().fit(europe | {"male": europe["male"].to_initial()})
    assert fit.loglik == pytest.approx(ps.JointK().fit(europe).loglik)
    assert "male: The log link needs central exposures" in fit.summary()


def test_mape_by_period(europe):
    fit = ps.LiLee().fit(europe)
    errors = (fit.fitted()["female"] / europe["female"].rates - 1).abs()
    assert list(fit.mape(10)) == ["1981-1990", "1991-2000", "2001-2005", "all"]
    table = fit.mape(["1985:1990", "1991:2000"]).loc["female"]
    assert table["1985-1990"] == pytest.approx(errors.loc[:, 1985:1990].mean().mean())
    assert table["all"] == pytest.approx(errors.loc[:, 1985:2000].mean().mean())


def test_different_ages_or_years_show_the_overlap():
    data = {"France": ps.load_example("france"), "England": ps.load_example("england_wales")}
    overlap = "overlap at ages 0-100 and years 1961-2006"
    for window in {}, {"ages": "60:89"}, {"ages": "60:105", "years": "1970:2000"}:
        with pytest.raises(ps.DataError, match=overlap if len(window) != 1 else "years 1961-2006"):
            ps.LiLee().fit(data, **window)
    assert ps.LiLee().fit(data, iter(range(60, 90)), "1961:2006").nobs == 2 * 30 * 46
    grouped = {
        "a": data["England"].select("60:89").group_ages(5),
        "b": data["England"].select("60:89"),
    }
    with pytest.raises(ps.DataError, match="Group their ages alike"):
        ps.LiLee().fit(grouped)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda d: ps.LiLee().fit(d["male"]), "dict of names and data"),
        (lambda d: ps.LiLee().fit({"male": d["male"]}), "two populations or more"),
        (lambda d: ps.LiLee().fit(d | {1: d["male"]}), "with text"),
        (lambda d: ps.LiLee().fit(d | {"x": d["male"].to_rates()}), "'x' holds rates"),
        (lambda d: ps.LiLee().fit(d, years="2000:2001"), "2 ages and 3 years"),
        (lambda d: ps.JointK().fit(d, exclude_years="1982:2005"), "male has 12 and 1"),
        (lambda d: ps.LiLee().fit(d, clip=2), "complete table"),
        (lambda d: ps.LiLee().fit(d, engine="gnm"), "fitted by least squares"),
        (lambda d: ps.JointK().fit(d, engine="stmomo"), "'native', 'gnm'"),
        (lambda d: ps.JointK().fit(d, weights={"x": 1}), "Each key of weights"),
        (lambda d: ps.LiLee(population_weights={"male": 1}).fit(d), "one weight for each"),
        (lambda d: ps.LiLee(population_weights={"male": -1}), "not be negative"),
        (lambda d: ps.LiLee(population_weights=[1, 2]), "dict by name"),
        (lambda d: ps.LiLee("poisson", population_weights="exposure"), "by its deaths"),
        (lambda d: ps.LiLee(joint=True), "needs method='poisson'"),
        (lambda d: ps.LiLee("svd"), "'tssvd', 'tswls', 'poisson'"),
    ],
)
def test_bad_requests_are_explained(europe, work, message):
    with pytest.raises(ps.DataError, match=message):
        work(europe)


@each_of(POISSON + LEAST_SQUARES[::2])
def test_the_plot_has_a_panel_for_each_part(model, europe):
    fit = model.fit(europe)
    parts = [getattr(fit, part) for part in PARTS if getattr(fit, part) is not None]
    for ax, part in zip(fit.plot().axes, parts, strict=True):
        np.testing.assert_array_equal(ax.lines[-1].get_ydata(), pd.DataFrame(part).iloc[:, -1])
    assert fit.plot_residuals().axes[0].get_title() == "male"


def test_mape_needs_a_period():
    people = {sex: ps.load_example("france", sex) for sex in ("male", "female")}
    with pytest.raises(ps.DataError, match="periods is empty"):
        ps.LiLee().fit(people, "60:64", "1990:2000").mape([])
