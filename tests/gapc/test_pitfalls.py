"""Where plain StMoMo or real data go wrong, and what each engine does instead."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pystmomo as ps
from support.cases import ENGINES, changed, england, small

both = pytest.mark.parametrize("engine", ENGINES)
EVERY = slice(None)


def hmd(data_dir, country, sex, ages, years):
    return ps.read_hmd(data_dir / "hmd" / country, sex=sex).select(ages, years)


@pytest.mark.r
def test_a_fit_never_depends_on_rs_seed_nor_disturbs_it():
    from rpy2.robjects import r

    deviances = []
    for seed in 1, 2:
        before = list(r(f"set.seed({seed}); .Random.seed"))
        fit = ps.RenshawHaberman().fit(england(), "55:89", clip=3, engine="stmomo")
        fit.simulate(2, 2, seed=5)
        assert list(r(".Random.seed")) == before
        deviances.append((fit.converged, fit.deviance, fit.gc.sum()))
    assert deviances[0] == deviances[1] and deviances[0][0]


@pytest.mark.r
def test_a_runaway_cohort_trend_is_flagged_and_needs_force(data_dir):
    data = hmd(data_dir, "TWN", "male", "55:89", "1970:2000")
    with pytest.warns(ps.ConvergenceWarning, match="approx_constraint=True"):
        fit = ps.RenshawHaberman().fit(data, clip=3, engine="stmomo")
    assert not fit.converged and "NOT CONVERGED" in repr(fit)
    for work in (lambda: fit.forecast(5)), (lambda: fit.simulate(2, 5)), (lambda: fit.bootstrap(2)):
        with pytest.raises(ps.ConvergenceError, match="force=True"):
            work()
    assert "force=True" in fit.forecast(5, force=True, cohort=ps.ARIMA(0, 1, 0)).summary()


@both
def test_the_approximate_constraint_on_taiwan(data_dir, engine):
    data = hmd(data_dir, "TWN", "male", "55:89", "1970:2000")
    fit = ps.RenshawHaberman(approx_constraint=True).fit(data, clip=3, engine=engine)
    assert fit.converged and fit.deviance == pytest.approx(2119.21, abs=0.005)
    gc = fit.gc.dropna()
    assert np.polyfit(gc.index, gc, 1)[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.r
def test_the_native_maximum_for_taiwanese_males_is_one_for_gnm_too(data_dir):
    data = hmd(data_dir, "TWN", "male", "55:89", "1970:2000")
    ours = ps.RenshawHaberman().fit(data, clip=3, engine="native")
    theirs = ps.RenshawHaberman().fit(data, clip=3, start=ours, engine="stmomo")
    assert ours.converged and theirs.converged
    assert (ours.deviance, theirs.deviance) == pytest.approx((2048.35, 2048.35), abs=0.005)


def test_native_crosses_the_flat_valley_where_fisher_scoring_crawls(data_dir):
    data = hmd(data_dir, "TWN", "female", "55:89", "1970:2000")
    fit = ps.RenshawHaberman().fit(data, clip=3, engine="native")
    assert fit.converged and fit.deviance == pytest.approx(1621.27, abs=0.005)


def test_native_looks_elsewhere_when_the_search_from_lee_carter_runs_away(data_dir):
    data = hmd(data_dir, "JPN", "female", "74:93", "1966:2010")
    fit = ps.RenshawHaberman().fit(data, engine="native")
    assert fit.converged
    # At a maximum, expected deaths match observed ones in every cohort.
    excess = (fit.fitted("deaths") - data.deaths).to_numpy()
    assert max(abs(excess.diagonal(k).sum()) for k in range(-19, 45)) < 1e-3


@both
def test_the_approximate_constraint_survives_zero_and_missing_cells(engine):
    data = changed(small(), [((72, 2000), 0)], [((80, 1995), np.nan)])
    with pytest.warns(ps.DataWarning, match="age 80 in 1995"):
        fit = ps.RenshawHaberman(approx_constraint=True).fit(data, clip=3, engine=engine)
    assert fit.converged and np.isfinite(fit.ax).all() and np.isfinite(fit.loglik)


@both
def test_parameters_that_run_to_infinity_are_never_converged(engine):
    # Deaths at the oldest age alone: that year's slope grows without end.
    data = changed(small(), [((slice(70, 83), 2000), 0)])
    with pytest.warns(ps.ConvergenceWarning, match="run to infinity.*2000"):
        assert not ps.CBD("log").fit(data, engine=engine).converged


@both
def test_failed_refits_are_flagged_counted_and_left_out(engine):
    # The oldest cohort has one cell, with so few deaths that many samples have none.
    data = changed(small(), [((84, 1990), 1)], [((84, 1990), 7)])
    fit = ps.APC().fit(data, engine=engine)
    with pytest.warns(ps.ConvergenceWarning, match="of 10 bootstrap refits did not converge"):
        bootstrap = fit.bootstrap(10, seed=3, n_jobs=1)
    sampled = [each.data.deaths.loc[84, 1990] > 0 for each in bootstrap]
    assert bootstrap.converged.tolist() == sampled and 0 < sum(sampled) < 10
    with pytest.warns(ps.ConvergenceWarning, match="left out"):
        paths = bootstrap.simulate(2, 5, seed=1, cohort=ps.ARIMA(0, 1, 0))
    assert paths.n == 2 * sum(sampled) and np.isfinite(paths.to_numpy()).all()


@both
def test_grouped_ages_suit_period_models_only(engine):
    data = england().select("55:89").group_ages(5)
    fit = ps.LeeCarter().fit(data, ages="60:89", engine=engine)
    assert fit.ages.tolist() == [60, 65, 70, 75, 80, 85]
    assert_allclose(fit.fitted("deaths").sum(axis=1), fit.data.deaths.sum(axis=1), rtol=1e-8)
    with pytest.raises(ps.DataError, match="needs single ages"):
        ps.APC().fit(data, engine=engine)


def test_a_logit_fit_to_groups_knows_that_its_rates_are_for_one_year():
    forecast = ps.CBD().fit(england().select("55:89").group_ages(5), engine="native").forecast(3)
    assert_allclose(forecast.q, 1 - (1 - forecast.rates) ** 5, rtol=1e-12)


@both
def test_years_five_apart_cannot_be_projected(engine):
    fit = ps.LeeCarter().fit(small(), years=range(1990, 2011, 5), engine=engine)
    with pytest.raises(ps.DataError, match="gap, from 1990 to 1995"):
        fit.forecast(10)
    with pytest.raises(ps.DataError, match="consecutive years"):
        ps.APC().fit(small(), years=range(1990, 2011, 5), engine=engine)


@both
def test_the_drift_across_excluded_years(data_dir, engine):
    data = hmd(data_dir, "USA", "male", "55:89", "1980:2023")
    fit = ps.LeeCarter().fit(data, exclude_years="2020:2022", engine=engine)
    with pytest.warns(ps.DataWarning, match="across 2020-2022.*gaps='span'"):
        skip = fit.forecast(2)
    span = fit.forecast(2, period=ps.RandomWalk(gaps="span"))
    drifts = [each.kt[1].diff().iloc[1] for each in (skip, span)]
    assert drifts == pytest.approx([-0.482, -0.433], abs=5e-4)
    assert_allclose(np.log(span.rates[2025]), fit.ax + fit.bx[1] * span.kt.loc[2025, 1], rtol=1e-12)
    with pytest.warns(ps.DataWarning):
        paths = fit.simulate(3, 2, seed=1)
    spanning = fit.simulate(3, 2, seed=1, period=ps.RandomWalk(gaps="span"))
    assert_allclose((spanning.kt - paths.kt)[1], np.tile((span.kt - skip.kt)[1], 3), rtol=1e-9)


@both
@pytest.mark.parametrize(
    ("excluded", "period"),
    [
        ("2020:2021", ps.ARIMA(0, 2, 2)),
        ("2020:2022", ps.ARIMA(1, 1, 0)),
        ("2020:2022", ps.AutoARIMA()),
    ],
)
def test_arima_paths_after_excluded_years_centre_on_the_forecast(
    data_dir, engine, excluded, period
):
    fit = ps.LeeCarter().fit(
        hmd(data_dir, "USA", "male", "60:75", "1980:2023"), exclude_years=excluded, engine=engine
    )
    n, intervals = 4000, fit.forecast(10, period=period, level=0.8).intervals().set_index("label")
    paths = fit.simulate(n, 10, seed=1, period=period).kt[1].unstack()
    for side, expected in ("lower", 0.1), ("mean", 0.5), ("upper", 0.9):
        assert_allclose((paths < intervals[side]).mean(), expected, atol=4.5 * 0.5 / np.sqrt(n))


@both
def test_paths_follow_an_excluded_cohort_next_to_the_youngest(engine):
    fit = ps.APC().fit(small(), exclude_cohorts=[1940], engine=engine)
    with pytest.warns(ps.DataWarning, match="Cohort 1940"):
        forecast, paths = fit.forecast(6), fit.simulate(2000, 6, seed=1).gc
    assert ((paths.mean() - forecast.gc).abs() < 4.5 * paths.sem()).all()


@pytest.mark.r
def test_paths_far_from_a_gap_are_those_of_plain_stmomo():
    from rpy2.robjects import globalenv, r

    fit = ps.M6().fit(small(), exclude_years=[1995], exclude_cohorts=[1912], engine="stmomo")
    globalenv["gappy"] = ps.to_r(fit)
    plain = r(
        "simulate(gappy, 3, seed = 4, h = 5, kt.method = 'iarima', kt.order = c(1, 1, 0))$rates"
    )
    r("rm(gappy)")
    ours = fit.simulate(3, 5, seed=4, period=ps.ARIMA(1, 1, 0)).to_numpy()
    assert_allclose(ours.transpose(0, 2, 1).ravel(), list(plain), rtol=1e-8)


@both
def test_excluded_last_years_are_projected_through(engine):
    excluded = ps.M6().fit(small(), exclude_years=[2010, 2011], engine=engine).forecast(5)
    shorter = ps.M6().fit(small(), years="1990:2009", engine=engine).forecast(7)
    assert excluded.kt.index[0] == 2010
    assert_allclose(excluded.rates, shorter.rates.loc[:, 2012:], rtol=1e-6)  # ARIMA's search


@both
def test_both_deviances_are_given_where_cells_have_no_deaths(data_dir, engine):
    fit = ps.LeeCarter().fit(hmd(data_dir, "ISL", "female", "30:80", "1980:2019"), engine=engine)
    assert (fit.deviance, fit.full_deviance) == pytest.approx((1513.8, 2009.0), abs=0.05)
    assert "1,513.8" in fit.summary() and f"{fit.full_deviance:,.2f}" in fit.summary()
    assert fit.nobs == 51 * 40


@both
def test_a_fit_with_an_offset_needs_a_future_one(engine):
    plain, fit = (ps.CBD("log").fit(small(), offset=o, engine=engine) for o in (None, 0.3))
    with pytest.raises(ps.DataError, match="needs one for ages 70-84, years 2012-2014"):
        fit.forecast(3)
    assert_allclose(fit.forecast(3, offset=0.3).rates, plain.forecast(3).rates, rtol=1e-9)
    for jump_off in "fit", "actual":
        paths = fit.simulate(2, 1, seed=1, offset=0.4, jump_off=jump_off).to_numpy()
        expected = plain.simulate(2, 1, seed=1, jump_off=jump_off).to_numpy() * np.exp(0.1)
        assert_allclose(paths, expected, rtol=1e-8)


@both
def test_descending_ages_and_years_are_sorted(engine):
    data = small()
    backwards = ps.MortalityData(data.deaths.iloc[::-1, ::-1], data.exposures.iloc[::-1])
    fit = ps.APC().fit(backwards, ages=range(84, 69, -1), engine=engine)
    assert_frame_equal(fit.fitted(), ps.APC().fit(data, engine=engine).fitted())


@both
def test_exposures_are_converted_to_suit_the_link(engine):
    data = small()
    fit = ps.CBD().fit(data, engine=engine)
    assert_frame_equal(fit.data.exposures, data.exposures + data.deaths / 2)
    assert "converted" in fit.summary()
    assert_allclose(fit.fitted("deaths").sum(), data.deaths.sum(), rtol=1e-9)
    back = ps.CBD("log").fit(data.to_initial(), engine=engine)
    assert back.loglik == pytest.approx(ps.CBD("log").fit(data, engine=engine).loglik, rel=1e-10)


@both
def test_deaths_above_the_initial_exposure_are_named(engine):
    data = changed(small(), [((84, 2001), 5)], [((84, 2001), 1.5)])
    with pytest.raises(ps.DataError, match="age 84 in 2001.*link='log'"):
        ps.CBD().fit(data, engine=engine)


@both
def test_a_cell_where_everybody_died_has_a_residual(engine):
    data = changed(small().to_initial(), [((84, 2001), 2)], [((84, 2001), 2)])
    fit = ps.CBD().fit(data, engine=engine)
    q = fit.fitted().loc[84, 2001]
    assert fit.residuals(scale=False).loc[84, 2001] == pytest.approx(np.sqrt(-4 * np.log(q)))
    assert np.isfinite(fit.residuals()).all().all()


@both
def test_missing_cells_and_zero_exposures_are_listed_and_get_no_weight(engine):
    data = changed(small(), [((71, 1995), np.nan), ((75, 2003), 0)], [((83, 2000), 0)])
    with pytest.warns(ps.DataWarning) as caught:
        fit = ps.LeeCarter().fit(data, engine=engine)
    messages = [str(each.message) for each in caught]
    assert "1 cell with missing deaths or exposure: age 71 in 1995" in messages[0]
    assert "1 cell with no exposure: age 83 in 2000" in messages[1]
    assert caught[0].filename == __file__
    assert fit.nobs == 15 * 22 - 2 and fit.weights.loc[75, 2003] == 1
    by_weight = ps.LeeCarter().fit(
        changed(small(), [((75, 2003), 0)]), weights=fit.weights, engine=engine
    )
    assert fit.loglik == pytest.approx(by_weight.loglik, rel=1e-10)
    assert fit.bootstrap(2, seed=1).converged.all()


@both
def test_the_war_years_missing_from_belgium(data_dir, engine):
    with pytest.warns(ps.DataWarning, match="every age in 1914-1918"):
        fit = ps.M6().fit(hmd(data_dir, "BEL", "male", "60:75", "1905:1930"), clip=3, engine=engine)
    assert fit.kt.index[fit.kt[1].isna()].tolist() == list(range(1914, 1919))
    assert fit.npar == 2 * 21 + (16 + 26 - 1 - 6) - 2
    with pytest.warns(ps.DataWarning, match="across 1914-1918"):
        assert np.isfinite(fit.forecast(5).rates).all().all()


@both
def test_an_age_or_cohort_without_any_death_gets_no_weight(engine):
    with pytest.warns(ps.DataWarning, match="zero weight to age 70: with no deaths"):
        fit = ps.LeeCarter().fit(changed(small(), [((70, EVERY), 0)]), engine=engine)
    without = ps.LeeCarter().fit(small(), ages="71:84", engine=engine)
    assert (fit.loglik, fit.npar) == pytest.approx((without.loglik, without.npar), rel=1e-9)
    with pytest.raises(ps.DataError, match="Age 70 had no weight"):
        fit.forecast(3)
    with pytest.warns(ps.DataWarning, match="zero weight to cohort 1941"):
        fit = ps.APC().fit(changed(small(), [((70, 2011), 0)]), engine=engine)
    assert fit.forecast(1).gc.index.tolist() == [1941, 1942]


@both
@pytest.mark.parametrize("value", [0, np.nan])
@pytest.mark.filterwarnings("ignore::pystmomo.errors.DataWarning")
def test_jumping_off_from_a_zero_or_missing_rate_is_refused(engine, value):
    fit = ps.CBD().fit(changed(small(), [((73, 2011), value)]), engine=engine)
    with pytest.raises(ps.DataError, match="zero or missing at age 73"):
        fit.forecast(3, jump_off="actual")


@both
def test_a_living_cohort_without_weight_is_filled_from_its_process(engine):
    fit = ps.APC().fit(small(), exclude_cohorts=[1935], engine=engine)
    with pytest.warns(ps.DataWarning, match="Cohort 1935 had no weight"):
        forecast = fit.forecast(4, cohort=ps.ARIMA(0, 1, 0))
    # Under a random walk, the missing value is expected half way between its neighbours.
    expected = fit.ax[77] + forecast.kt.loc[2012, 1] + fit.gc[[1934, 1936]].mean()
    assert np.log(forecast.rates.loc[77, 2012]) == pytest.approx(expected, abs=1e-6)
    with pytest.warns(ps.DataWarning, match="Cohort 1935"):
        assert np.isfinite(fit.simulate(3, 4, seed=1).to_numpy()).all()


@both
@pytest.mark.parametrize("model", [ps.LeeCarter(), ps.M7()], ids=["one index", "three"])
def test_a_horizon_of_one_keeps_every_dimension(engine, model):
    fit = model.fit(small(), clip=3, engine=engine)
    assert_frame_equal(fit.forecast(1).rates, fit.forecast(3).rates[[2012]])
    assert fit.simulate(1, 1, seed=1).to_numpy().shape == (1, 15, 1)
    assert fit.bootstrap(1, seed=1).simulate(2, 1, seed=1).to_numpy().shape == (2, 15, 1)


def test_a_misspelt_option_is_a_type_error():
    fit = ps.LeeCarter().fit(small(), engine="native")
    for call in (
        lambda: ps.LeeCarter().fit(small(), age="70:80"),
        lambda: fit.forecast(5, jumpoff="actual"),
        lambda: fit.simulate(5, 5, sead=1),
        lambda: fit.bootstrap(5, type="residual"),
    ):
        with pytest.raises(TypeError):
            call()


@pytest.mark.r
@pytest.mark.parametrize("users", ["function(...) stop('mine')", "3"])
@pytest.mark.parametrize("name", ["Mult", "offset", "factor", "log"])
def test_a_users_own_object_with_the_name_of_a_formula_function_is_neither_used_nor_lost(
    name, users
):
    from rpy2.robjects import r

    expected = ps.LeeCarter().fit(small(), engine="stmomo").deviance
    assert not r(f"exists('{name}', globalenv(), inherits = FALSE)")[0]
    r(f"{name} <- kept <- {users}")
    try:
        assert ps.LeeCarter().fit(small(), engine="stmomo").deviance == expected
        assert r(f"identical({name}, kept)")[0]
    finally:
        r(f"rm({name}, kept)")


@both
def test_scenarios_keep_indices_and_not_rates(engine):

    paths = ps.LeeCarter().fit(small(), engine=engine).simulate(200, 30, seed=1)
    assert len(pickle.dumps(paths)) < paths.to_numpy().nbytes / 10


def test_a_table_that_ends_at_89_is_never_truncated():
    forecast = ps.LeeCarter().fit(england(), "55:89", engine="native").forecast(60)
    with pytest.raises(ps.DataError, match="close_ages"):
        ps.life_expectancy(forecast, 65)
