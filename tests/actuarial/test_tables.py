import numpy as np
import pandas as pd
import pytest

import pystmomo as ps

EXACT = 1e-10  # rounding in sums of about a hundred terms


@pytest.fixture(scope="module")
def hmd(data_dir):
    long = pd.read_csv(data_dir / "layouts/USA.mltper_1x1.txt", sep=r"\s+", skiprows=2)
    return long, ps.RateTable(long.pivot(index="Age", columns="Year", values="mx"))


@pytest.mark.parametrize("age", [0, 65])
def test_life_expectancy_is_the_hmds_in_every_year(hmd, age):
    long, rates = hmd
    published = long[long["Age"] == str(age)].set_index("Year")["ex"]
    ours = [ps.life_expectancy(rates, age, year) for year in published.index]
    assert len(ours) == 89
    # The HMD prints two decimals, and spreads deaths evenly where we hold the force constant.
    np.testing.assert_allclose(ours, published, atol=0.02, rtol=0)


def test_life_table_is_the_hmds(hmd):
    long, rates = hmd
    published, ours = long[long["Year"] == 2019], ps.life_table(rates, 2019)
    assert list(ours.columns) == list(long.columns[2:])
    # Half a unit of the printed digit, plus the m^3 / 12 between the two rules for q.
    np.testing.assert_allclose(ours["qx"][:70], published["qx"][:70], atol=1.5e-5)
    assert ours["ax"].iloc[0] == pytest.approx(published["ax"].iloc[0], abs=0.006)
    assert ours["qx"].iloc[-1] == 1
    assert ours["ex"].iloc[-1] == pytest.approx(1 / published["mx"].iloc[-1])
    assert ours["dx"].sum() == pytest.approx(100_000)


@pytest.mark.parametrize("ages", [range(60, 91), range(60, 91, 5)])
@pytest.mark.parametrize("kind", ["period", "cohort"])
def test_constant_force(table, ages, kind):
    rates = table(0.05, ages, open_age=True)
    for age in 60, 63, 90, 97:
        assert ps.life_expectancy(rates, age, 2020, kind=kind) == pytest.approx(20, rel=EXACT)
        for term in 1, 10, 45:
            partial = ps.life_expectancy(rates, age, 2020, kind=kind, term=term)
            assert partial == pytest.approx(20 * -np.expm1(-0.05 * term), rel=EXACT)


def test_grouped_life_table_has_a_row_for_each_group():
    m = np.array([0.02, 0.001, 0.01, 0.1])
    rates = ps.RateTable(pd.DataFrame({2000: m}, ["0", "1-4", "5-9", "10+"]))
    life = ps.life_table(rates)
    assert list(life.index) == [0, 1, 5, 10]
    np.testing.assert_allclose(life["mx"], m, rtol=EXACT)
    np.testing.assert_allclose(life["qx"], rates.q[2000], rtol=EXACT)
    assert life.loc[5, "ax"] == pytest.approx(1 / 0.01 - 5 / np.expm1(0.05), rel=1e-8)
    assert life.loc[0, "ax"] < 0.12
    assert life.loc[0, "ex"] == pytest.approx(ps.life_expectancy(rates, 0), rel=EXACT)


def test_a_cohort_meets_its_groups_rate_in_each_year(table):
    rates = table(lambda x, t: x / 1000 * 0.98 ** (t - 2020), range(60, 91, 5))
    forces = np.array([60, 60, 65, 65, 65, 65, 65, 70]) / 1000 * 0.98 ** np.arange(8)
    curve = ps.survival(rates, 63, 2020, term=8)
    np.testing.assert_allclose(curve[1:], np.exp(-forces.cumsum()), rtol=EXACT)


def test_certain_death_ends_a_table():
    rates = ps.RateTable(pd.DataFrame({2000: [0.0, 1.0, np.nan]}, [98, 99, 100]), scale="q")
    assert ps.life_expectancy(rates, 98) == 1.5
    assert list(ps.life_table(rates)["lx"]) == [100_000, 100_000]


def test_a_cohort_joins_observed_and_projected_years(fit, england):
    forecast = fit.forecast(60)
    life = ps.life_table(ps.close_ages(forecast), birth_year=1945)
    met = [(england.m if age <= 66 else forecast.m).loc[age, 1945 + age] for age in range(55, 90)]
    np.testing.assert_allclose(life["mx"].iloc[:35], met, rtol=EXACT)

    paths = fit.simulate(7, 10, seed=1)
    curves = ps.survival(paths, 64, 2009, term=6)
    past = sum(england.m.loc[64 + i, 2009 + i] for i in range(3))
    expected = np.exp(-past - paths.cohort(67).iloc[:, :3].sum(axis=1))
    np.testing.assert_allclose(curves[70], expected, rtol=EXACT)
    assert ps.survival(paths, 64, 1990, term=6).shape == (7, 7)


def test_scenarios_give_intervals(table, scaled):
    factors = np.linspace(0.5, 1.5, 201)
    paths = scaled(table(0.05, open_age=True), factors)
    np.testing.assert_allclose(ps.life_expectancy(paths, 65), 20 / factors, rtol=EXACT)
    row = ps.life_table(paths, birth_year=1960, level=0.9).loc[65]
    expected = [np.mean(20 / factors), 20 / 1.45, 20 / 0.55]
    np.testing.assert_allclose(row[["ex", "ex_lower", "ex_upper"]], expected, rtol=EXACT)


def test_a_short_table_is_an_error_with_its_remedy(fit, england):
    forecast = fit.forecast(20)
    closed = ps.close_ages(forecast)
    for call, message in [
        (lambda: ps.life_table(forecast), "stop at age 89.*close_ages"),
        (lambda: ps.life_expectancy(forecast, 65, term=26), "at most 25 years"),
        (lambda: ps.life_expectancy(closed, 65, kind="cohort"), "horizon of at least 56"),
        (lambda: ps.life_expectancy(closed, 40), "no rate at age 40"),
        (lambda: ps.life_table(closed, birth_year=1900), "1955-1960.*later age"),
        (lambda: ps.life_table(closed, 2012, birth_year=1950), "not both"),
        (lambda: ps.survival(england, 65), "kind='period'"),
        (lambda: ps.life_expectancy(forecast.rates, 65), "bare DataFrame"),
        (lambda: ps.life_expectancy(fit, 65), "Project it first"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            call()


def test_unusable_cells_are_named(table, scaled):
    holed = table(lambda x, t: np.where(x == 70, np.nan, 0.05), open_age=True)
    for rates, message in [
        (holed, "age 70 in 2020"),
        (scaled(holed, [1, 2]), "age 70 in 2020"),
        (table(lambda x, t: 0.05 * (x < 90), open_age=True), "hardly ever die"),
        (table(lambda x, t: np.where(x < 90, 0.1, 1), scale="q", open_age=True), "q = 1"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            ps.life_expectancy(rates, 65, 2020)
