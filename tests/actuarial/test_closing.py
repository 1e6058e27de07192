import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import pystmomo as ps


def kannisto(x, t):
    return expit(-2.5 - 0.01 * (t - 2020) + 0.11 * (x - 80))


@pytest.mark.parametrize("scale", ["m", "q"])
@pytest.mark.parametrize("width", [1, 5])
def test_a_kannisto_curve_is_continued(table, scale, width):
    rates = table(kannisto, range(60, 90, width))
    rates = ps.RateTable(getattr(rates, scale).rename(lambda x: f"{x}-{x + width - 1}"), scale)
    closed = ps.close_ages(rates)
    assert closed.open_age and list(closed.ages) == list(range(60, 121, width))
    expected = table(kannisto, range(60, 120, width)).m
    np.testing.assert_allclose(closed.m.iloc[:-1], expected, rtol=1e-10)  # rounding


def test_data_are_closed_by_poisson_likelihood(england):
    deaths, exposures = (each.loc[80:, 2000] for each in (england.deaths, england.exposures))

    def rate(p, age):
        return expit(p[0] + p[1] * (np.asarray(age) - 80) / 10)

    def loss(p):
        return (exposures * rate(p, deaths.index) - deaths * np.log(rate(p, deaths.index))).sum()

    best = minimize(loss, [-2, 1], method="Nelder-Mead", options={"xatol": 1e-8}).x
    closed = ps.close_ages(england, from_age=95).m[2000]
    # Nelder-Mead finds a maximum to about the root of the rounding error.
    np.testing.assert_allclose(closed.loc[95:], rate(best, range(95, 121)), rtol=1e-6)
    np.testing.assert_array_equal(closed.loc[:94], england.m.loc[:94, 2000])


def test_old_ages_are_close_to_the_hmds_own_smoothing(data_dir):
    long = pd.read_csv(data_dir / "layouts/USA.mltper_1x1.txt", sep=r"\s+", skiprows=2)
    data = ps.read_hmd(data_dir / "hmd/USA", sex="male").select(years=[1980, 2000])
    closed = ps.close_ages(data, 110, from_age=95)
    for year in data.years:
        published = long.loc[long["Year"] == year, "mx"].iloc[95:]
        # The two files are different releases, and the HMD fits the open age too.
        np.testing.assert_allclose(closed.m.loc[95:, year], published, rtol=0.005)


def test_zero_and_missing_old_ages_are_replaced_with_a_warning(table):
    def holed(x, t):
        return np.select(
            [x == 61, x == 87, (x == 89) & (t == 2021)], [0, 0, np.nan], kannisto(x, t)
        )

    with pytest.warns(ps.DataWarning, match="age 87 in every year; age 89 in 2021"):
        closed = ps.close_ages(table(holed))
    np.testing.assert_allclose(closed.m.loc[62:], table(kannisto, range(62, 121)).m, rtol=1e-10)
    assert (closed.m.loc[61] == 0).all()


def test_a_small_population_can_be_closed(data_dir):
    data = ps.read_hmd(data_dir / "hmd/ISL", sex="male").select(years="1950:2019")
    with pytest.warns(ps.DataWarning, match="replaces missing or zero"):
        assert ps.close_ages(data).m.loc[80:].notna().all(axis=None)
    old = ps.close_ages(data, from_age=90).m.loc[90:]
    assert ((old > 0.1) & (old < 1)).all(axis=None)


def test_a_year_without_rates_stays_unclosed(table):
    with pytest.warns(ps.DataWarning, match="2021 for a Kannisto curve"):
        closed = ps.close_ages(table(lambda x, t: np.where(t == 2021, np.nan, kannisto(x, t))))
    assert closed.m[2021].isna().all() and closed.m[2022].notna().all()


def test_falling_mortality_is_held_level(table):
    with pytest.warns(ps.DataWarning, match="falls with age"):
        closed = ps.close_ages(table(lambda x, t: 0.3 - x / 1000))
    assert closed.m.loc[120, 2020] == closed.m.loc[91, 2020] == pytest.approx(0.215, abs=1e-3)


@pytest.mark.parametrize("model", [ps.LeeCarter, ps.CBD])
@pytest.mark.parametrize("width", [1, 5])
def test_scenarios_close_lazily_as_each_path_would(england, model, width):
    data = england.select(ages="55:89").group_ages(width)
    paths = model().fit(data, engine="native").simulate(200, 50, seed=1)
    closed = pickle.loads(pickle.dumps(ps.close_ages(paths)))
    assert len(pickle.dumps(closed)) < paths.to_numpy().nbytes / 2
    one = ps.close_ages(ps.RateTable(pd.DataFrame(paths.m.to_numpy()[3], paths.ages, paths.years)))
    np.testing.assert_allclose(closed.m.to_numpy()[3], one.m, rtol=1e-10)  # rounding
    np.testing.assert_array_equal(closed.to_numpy(ages="55:89"), paths.to_numpy())
    annuity = ps.Annuity(75)
    assert annuity.value(closed, 0.03)[3] == pytest.approx(annuity.value(one, 0.03, 2012))
    pd.testing.assert_frame_equal(closed.kt, paths.kt)
    assert closed.basis.observed.ages[-1] == 120
    assert closed.plot("indices").axes


def test_a_forecast_stays_a_forecast(fit):
    forecast = fit.forecast(10)
    closed = ps.close_ages(forecast, 110)
    assert isinstance(closed, ps.Forecast) and "Kannisto" in closed.summary()
    pd.testing.assert_frame_equal(closed.intervals(), forecast.intervals())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 80}, "cannot close at 80"),
        ({"to": 200}, "at most 150"),
        ({"from_age": 95}, "from_age must be one of"),
        ({"ages": [85]}, "at least two ages"),
        ({"method": "gompertz"}, "kannisto"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(ps.DataError, match=message):
        ps.close_ages(table(kannisto), **options)


def test_closing_from_young_ages_warns(table):
    with pytest.warns(ps.DataWarning, match="end at age 59"):
        ps.close_ages(table(kannisto, range(30, 60)))


def test_a_dict_of_populations_is_closed_one_by_one(french_fits):
    forecasts = {sex: fit.forecast(2) for sex, fit in french_fits.items()}
    closed = ps.close_ages(forecasts, 110, from_age=85)
    for sex, forecast in forecasts.items():
        assert closed[sex].rates.equals(ps.close_ages(forecast, 110, from_age=85).rates)
