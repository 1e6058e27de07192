"""Each view of scenarios against the plain array of their rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystmomo as ps
from pystmomo.projection import scenarios
from support.cases import changed, england, small


@pytest.fixture(scope="module")
def fit():
    return ps.M6().fit(small(), clip=3, engine="native")


@pytest.fixture(scope="module")
def paths(fit):
    return fit.bootstrap(10, seed=1).simulate(30, 20, seed=2, jump_off="actual")


def test_means_and_quantiles_made_in_blocks_equal_numpys(paths, monkeypatch):
    rates = paths.to_numpy()
    monkeypatch.setattr(scenarios, "_QUANTILE_VALUES", 2000)
    monkeypatch.setattr(scenarios, "_BLOCK_VALUES", 700)
    assert_allclose(paths.mean(), rates.mean(axis=0), rtol=1e-12)
    assert_allclose(paths.quantile(0.995), np.quantile(rates, 0.995, axis=0), rtol=1e-12)
    assert_allclose(
        paths.quantile([0.1, 0.5]).loc[0.1], np.quantile(rates, 0.1, axis=0), rtol=1e-12
    )


def test_a_cohort_is_a_diagonal_that_ends_with_the_ages_or_the_years(paths):
    rates = paths.to_numpy()
    assert_allclose(paths.cohort(75, 2014), rates[:, 5:, 2:].diagonal(axis1=1, axis2=2), rtol=1e-12)
    assert paths.cohort(75, 2014).columns.tolist() == list(range(75, 85))
    assert paths.cohort(70, 2029).columns.tolist() == [70, 71, 72]
    with pytest.raises(ps.DataError, match="no age 60"):
        paths.cohort(60)
    with pytest.raises(ps.DataError, match="no year 2011"):
        paths.cohort(70, 2011)


def test_a_cohort_stays_in_its_age_group_for_five_years():
    paths = (
        ps.LeeCarter()
        .fit(england().select("60:69").group_ages(5), engine="native")
        .simulate(2, 9, seed=1)
    )
    expected = paths.to_numpy()[:, [0, 0, 1, 1, 1, 1, 1], range(7)]
    assert_allclose(paths.cohort(63), expected, rtol=1e-12)


def test_scales_and_the_long_table(paths):
    rates = paths.to_numpy()
    assert_allclose(paths.m.to_numpy(), -np.log(1 - rates), rtol=1e-12)
    assert_allclose(paths.m.q.to_numpy(), rates, rtol=0)
    long = paths.to_frame(ages="72:73").set_index(["path", "age", "year"]).rate
    assert long[17, 73, 2020] == pytest.approx(rates[17, 3, 8], rel=1e-12)


def test_an_actual_jump_off_scales_each_age_by_its_last_residual():
    fit = ps.LeeCarter().fit(small(), engine="native")
    ratio = fit.forecast(3, jump_off="actual").rates / fit.forecast(3).rates
    assert_allclose(ratio[2014], small().rates[2011] / fit.fitted()[2011], rtol=1e-12)


def test_a_jump_off_that_takes_q_above_one_is_capped_with_a_warning():
    data = changed(small().to_initial(), [((84, 2011), 2)], [((84, 2011), 2)])
    paths = ps.CBD().fit(data, engine="native").simulate(200, 2, seed=1, jump_off="actual")
    with pytest.warns(ps.DataWarning, match="capped at 1"):
        assert paths.to_numpy().max() == 1


def test_fans_are_drawn_at_the_quantiles(fit, paths):
    ax = paths.plot(ages=[80], level=0.9).axes[0]
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(band[band[:, 0] == 2020, 1]),
        paths.quantile([0.05, 0.95]).xs(80, level="age")[2020],
    )
    assert_allclose(ax.lines[1].get_ydata(), fit.data.rates.loc[80])
    assert_allclose(paths.plot("indices").axes[2].lines[0].get_ydata(), paths.gc.median())
    forecast = fit.forecast(5, level=0.8)
    band = forecast.plot().axes[0].collections[0].get_paths()[0].vertices
    interval = forecast.intervals().iloc[4]
    assert_allclose(np.unique(band[band[:, 0] == 2016, 1]), [interval.lower, interval.upper])
    assert_allclose(
        forecast.plot("rates", ages=[70]).axes[0].lines[0].get_ydata(), forecast.rates.loc[70]
    )
