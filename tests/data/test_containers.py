import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import pystmomo as ps
from pystmomo.data.mortality import require_data
from pystmomo.data.scales import infant_age_at_death


def table(values, ages=(60, 61, 62), years=(2000, 2001)):
    return pd.DataFrame(np.broadcast_to(values, (len(ages), len(years))), list(ages), list(years))


DEATHS = table([[1.0, 2], [3, 4], [5, 0]])
DATA = ps.MortalityData(DEATHS, table(100.0), name="Scheme")


def test_descending_labels_are_sorted_with_their_cells():
    data = ps.MortalityData(DEATHS.iloc[::-1, ::-1], table(100.0))
    assert data.deaths.to_numpy().tolist() == [[1, 2], [3, 4], [5, 0]]
    assert (data.deaths.index.name, data.deaths.columns.name) == ("age", "year")
    assert data.digest == DATA.digest != DATA.to_initial().digest


def test_data_cannot_be_changed_even_after_pickling():
    source = DEATHS.copy()
    data = ps.MortalityData(source, table(100.0))
    source.iloc[0, 0] = 99
    view = data.deaths
    view.iloc[0, 0] = 99
    assert data.deaths.iloc[0, 0] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.name = "other"
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(data)).death_array[0, 0] = 2


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        (table([[1, 2], [3, -4], [5, 6]]), "negative or infinite at age 61 in 2001"),
        (table(np.inf), "infinite"),
        (table("many"), "'many', which is not a number"),
        (table(1, years=(2000, 2002)), "years 2001-2002 are in only one"),
        (table(1, ages=(60, 61, 61)), "repeats the age 61"),
        (table(1, ages=(60, 61, "62+")), "group their ages differently"),
        (table(1, ages=(60, "61+", 62)), "above the open age"),
        (table(1, ages=("60-61", 61, 62)), "overlap at age 61"),
        (table(1, ages=(60, 60.5, 61)), "age 60.5"),
        (DEATHS.T, "transpose"),
        (DEATHS.to_numpy(), "must be a DataFrame"),
        (DEATHS.iloc[:0], "empty"),
    ],
)
def test_bad_tables_are_refused_with_their_place(deaths, message):
    with pytest.raises(ps.DataError, match=message):
        ps.MortalityData(deaths, table(100))


@pytest.mark.parametrize("ages", ["61:62", range(61, 63), [62, 61], "61,62", np.array([61, 62])])
def test_ways_to_select(ages):
    assert DATA.select(ages, 2001).deaths.to_dict() == {2001: {61: 4, 62: 0}}


@pytest.mark.parametrize(
    ("ages", "message"),
    [("60:70", "no age 70"), ([59], "no age 59"), ("60-62", "as in R"), ([], "No ages")],
)
def test_a_selection_is_never_trimmed(ages, message):
    with pytest.raises(ps.DataError, match=message):
        DATA.select(ages)


def test_exposure_types_differ_by_half_the_deaths():
    initial = DATA.to_initial()
    assert initial.exposures.loc[61].tolist() == [101.5, 102]
    assert initial.q.loc[61, 2001] == 4 / 102
    assert initial.to_central().digest == DATA.digest
    with pytest.warns(ps.DataWarning, match="Deaths exceed exposures"):
        few = ps.MortalityData(DEATHS, table(2.4), "initial")
    with pytest.raises(ps.DataError, match="age 62 in 2000"):
        few.to_central()


def test_groups_add_up_and_remember_the_open_age():
    data = ps.load_example("france").select(years=1990)
    grouped = data.group_ages([0, 1, 5, 65, 100])
    assert grouped.grid.widths.tolist() == [1, 4, 60, 35, 1] and grouped.open_age
    for start, end in (1, 4), (100, 110):
        expected = data.deaths.loc[start:end, 1990].sum()
        assert grouped.deaths.loc[start, 1990] == pytest.approx(expected, rel=1e-14)  # rounding
    assert not grouped.select("0:64").open_age
    assert data.select("60:66").group_ages(5).grid.widths.tolist() == [5, 2]


def test_a_group_with_a_missing_cell_is_missing():
    data = ps.MortalityData(table([[1, 2], [np.nan, 4], [5, 6]]), table(100))
    np.testing.assert_array_equal(data.group_ages(3).deaths, [[np.nan, 12]])


def test_long_frames_round_trip_with_the_open_age():
    data = ps.load_example("france").select("100:110", "2000:2002")
    frame = data.to_frame()
    assert ps.MortalityData.from_frame(frame.iloc[::-1]).digest == data.digest
    assert not ps.MortalityData.from_frame(frame[frame.age < 105]).open_age


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (DATA.to_frame().drop(columns="exposure"), "lacks the columns"),
        (pd.concat([DATA.to_frame()] * 2), "Age 60 in 2000 has more than one row"),
        (DATA.to_frame().assign(age=np.nan), "no age"),
        (pd.DataFrame({"age": range(999), "year": 2000, "deaths": 1, "exposure": 9}), "999 diff"),
    ],
)
def test_bad_long_frames(frame, message):
    with pytest.raises(ps.DataError, match=message):
        ps.MortalityData.from_frame(frame)


def test_no_exposure_gives_no_rate_and_no_deaths_give_zero():
    data = ps.MortalityData(DEATHS, table([[0, 100]]))
    assert data.rates[2000].isna().all() and data.rates.loc[62, 2001] == 0
    assert data.summary().facts["Cells with no exposure"] == "3"


def test_q_follows_the_rule_of_each_kind_of_age():
    q = ps.RateTable(table(0.02, ages=("0", "1-4", "5", "6+"))).q[2000]
    # Andreev and Kingkade's published lines at m = 0.02; their knots have five decimals.
    a = (0.14929 - 1.99545 * 0.02 + 0.04667 + 3.88089 * 0.02) / 2
    assert infant_age_at_death(np.array(0.02)) == pytest.approx(a, abs=1e-5)
    assert q[0] == pytest.approx(0.02 / (1 + (1 - a) * 0.02), rel=1e-6)
    assert q.tolist()[1:] == pytest.approx([1 - np.exp(-0.08), 1 - np.exp(-0.02), 1], rel=1e-13)


@pytest.mark.parametrize("m", [0, 1e-9, 0.005, 0.05, 0.08, 0.4])
def test_scales_invert_each_other(m):
    q = ps.RateTable(table(m, ages=("0", "1-4", "5"))).q.set_axis(["0", "1-4", "5"])
    np.testing.assert_allclose(ps.RateTable(q, "q").m, m, rtol=1e-13)  # rounding


def test_rates_are_checked_against_their_scale_and_refused_for_a_fit():
    with pytest.raises(ps.DataError, match="between 0 and 1"):
        ps.RateTable(table(1.5), "q")
    with pytest.raises(ps.DataError, match="life table but not a fit"):
        require_data(DATA.to_rates())


def test_align_takes_the_grids_cells_and_names_those_lacking():
    larger = table([[1, 2, 3]], ages=range(59, 64), years=(2001, 2000, 1999))
    assert DATA.grid.align(larger, "weights").tolist() == [[2, 1]] * 3
    with pytest.raises(ps.DataError, match="weights lacks the ages 62"):
        DATA.grid.align(DEATHS.iloc[:2], "weights")


def test_a_name_stays_text_in_html_and_in_plots():
    data = ps.MortalityData(DEATHS, table(100), name=r"<script>$\bad$")
    assert "<script>" not in data._repr_html_() and "&lt;script&gt;" in data._repr_html_()
    figure = data.plot()
    figure.savefig(io.BytesIO())
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), [0.01, 0.03, 0.05])
