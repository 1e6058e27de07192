"""What the shared charts promise: gaps stay gaps, every value is seen, and text fits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

import pystmomo as ps
from pystmomo import plots

LONG = "Amalgamated Engineering and Allied Trades Pension Scheme (2019 section), {} pensioners"


@pytest.fixture(scope="module")
def england():
    return ps.load_example("england_wales")


def lee_carter(data, **options):
    return ps.LeeCarter().fit(data, engine="native", **options)


def joined(line):
    """The pairs of places between which a line is drawn."""
    points = itertools.pairwise(line.get_xydata())
    return [(a[0], b[0]) for a, b in points if np.isfinite([a, b]).all()]


def cell(ax, year, age):
    """The value whose colour is at a place on a heat map."""
    mesh = ax.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    row, column = corners[:, 0, 1].searchsorted(age), corners[0, :, 0].searchsorted(year)
    return mesh.get_array().reshape(len(corners) - 1, -1)[row - 1, column - 1]


def test_skipped_ages_and_years_are_neither_joined_nor_coloured(england):
    fit = lee_carter(england.select([50, 51, 52, 70, 71], [1961, 1962, 1963, 2000, 2001]))
    by_age, _, by_year = fit.plot().axes
    assert joined(by_age.lines[0]) == [(50, 51), (51, 52), (70, 71)]
    assert joined(by_year.lines[0]) == [(1961, 1962), (1962, 1963), (2000, 2001)]
    ax = fit.plot_residuals().axes[0]
    assert cell(ax, 2000, 70) == fit.residuals().loc[70, 2000]
    assert cell(ax, 1964, 70) is np.ma.masked
    assert cell(ax, 2000, 69) is np.ma.masked
    assert cell(fit.plot_residuals("sign").axes[0], 2000, 70) == np.sign(cell(ax, 2000, 70))


@pytest.mark.parametrize(("name", "labels"), [("age", [0, 1, 5, 10]), ("year", [1970, 1980, 1990])])
def test_age_groups_and_evenly_spaced_years_are_joined(name, labels):
    _, (ax,) = plots.panels()
    plots.curves(ax, pd.DataFrame({"rate": 1.0}, pd.Index(labels, name=name)))
    assert joined(ax.lines[0]) == list(itertools.pairwise(labels))


def test_an_age_group_is_coloured_over_its_own_ages(england):
    fit = lee_carter(england.select("60:89").group_ages(5))
    ax = fit.plot_residuals().axes[0]
    assert cell(ax, 1990, 65) == cell(ax, 1990, 69) == fit.residuals().loc[65, 1990]


def test_the_year_after_an_exclusion_is_marked(england):
    fit = lee_carter(england, ages="60:89", exclude_years="2008:2010")
    (mark,) = fit.plot().axes[2].collections
    assert_array_equal(mark.get_offsets(), [[2011, fit.kt.loc[2011, 1]]])


def test_a_band_over_one_year_has_width():
    _, (ax,) = plots.panels()
    paths = np.arange(101.0)[:, None]
    plots.fan(ax, plots.fan_quantiles(paths, pd.Index([2012], name="year"), 0.9), label="")
    band, median = ax.collections
    assert_allclose(band.get_paths()[0].get_extents().extents, [2011.6, 5, 2012.4, 95])
    assert_array_equal(median.get_offsets(), [[2012, 50]])


def test_a_bootstrap_fan_keeps_the_estimate_as_its_line():
    fan = plots.fan_around(pd.Series([7.0]), np.arange(101.0)[:, None], 0.5)
    assert fan.iloc[0].to_dict() == {0.25: 25, 0.5: 7, 0.75: 75}


def test_ticks_are_whole_ages_and_plain_numbers(england):
    figure = lee_carter(england, ages="60:63", years="2008:2011").plot_residuals()
    ticks = [*figure.axes[0].get_xticks(), *figure.axes[0].get_yticks()]
    assert_array_equal(ticks, np.round(ticks))

    lives = pd.DataFrame({"sex": ["male"], "age": 65, "count": 5000, "amount": 12000})
    figure = ps.Portfolio(lives, term=20).plot(england, year=1980)
    figure.canvas.draw()
    assert "40,000,000" in [label.get_text() for label in figure.axes[0].get_yticklabels()]


def test_groups_and_the_open_age_are_named():
    grid = ps.load_example("france").group_ages([0, 1, 5, 100]).grid
    names = [plots.name_age(grid, age) for age in (0, 1, 5)]
    assert names == ["Age 0", "Ages 1-4", "Ages 5-99"]
    assert plots.name_age(ps.load_example("france").grid, 110) == "Ages 110+"


def test_long_names_and_legends_stay_inside_the_figure(england):
    people = {LONG.format(sex): ps.load_example("france", sex) for sex in ("male", "female")}
    fit = ps.LiLee().fit(people, ages="55:89", years="1970:2006")
    many_ages = lee_carter(england, ages="55:89").forecast(5).plot("rates", "55:89")
    for figure in fit.plot(), fit.forecast(5).plot(), england.plot("1961:2011"), many_ages:
        figure.canvas.draw()
        (key,) = filter(None, (ax.get_legend() for ax in figure.axes))
        titles = [*figure.texts, *(ax.title for ax in figure.axes if ax.get_title())]
        boxes = [each.get_window_extent() for each in (key, *titles)]
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_every_population_has_its_own_entry_and_style(england):
    people = {f"_{age}": england.select("60:69", "2000:2011") for age in range(10)}
    figure = ps.ClassicalLeeCarter().fit(people).plot()
    assert len({(line.get_color(), line.get_linestyle()) for line in figure.axes[0].lines}) == 10
    assert [text.get_text().strip() for text in figure.axes[2].get_legend().texts] == list(people)


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
@pytest.mark.parametrize(
    "vision",
    [
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    ],
    ids=["deuteranopia", "protanopia"],
)
def test_colour_blind_readers_can_tell_the_colours_apart(vision):
    rgb = np.array([to_rgb(colour) for colour in plots.COLOURS]).T
    seen = np.clip(vision @ rgb**2.2, 0, 1)
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ seen)
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    # A CIELAB distance of about 2 can just be noticed; thin lines need several times that.
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 15
