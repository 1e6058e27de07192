"""However a table is saved, it comes back exactly or is refused; damage never causes a crash."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pystmomo as ps
from pystmomo.data.readers.numbers import parse_numbers

seeded = settings(derandomize=True, database=None, max_examples=150)
styles = st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def spell(value, style, decimals):
    if np.isnan(value):
        return "NA"
    return f"{value:,.{decimals}f}".translate({ord("."): style[0], ord(","): style[1]})


@st.composite
def populations(draw):
    n_ages, n_years = draw(st.integers(2, 5)), draw(st.integers(2, 4))
    age, year = draw(st.integers(2, 90)), draw(st.integers(1750, 2100))
    width = draw(st.sampled_from([1, 5]))
    starts = range(age, age + n_ages * width, width)
    ages = [str(x) if width == 1 else f"{x}-{x + 4}" for x in starts]
    if draw(st.booleans()):
        ages[-1] = f"{starts[-1]}+"
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    # Eighths are exact in three decimals, the number that can be taken for thousands. Counts
    # that could pass for ages or years are wanted too.
    exposures = rng.integers(800, 10 ** draw(st.integers(4, 9)), (n_ages, n_years)) / 8
    deaths = np.floor(exposures * rng.uniform(0, 0.3, exposures.shape))
    deaths[0, 0] += 1
    if draw(st.booleans()):
        deaths[-1, -1] = np.nan
    return [pd.DataFrame(v, ages, range(year, year + n_years)) for v in (deaths, exposures)]


@seeded
@given(
    tables=populations(),
    shape=st.sampled_from(["long", "ages down", "ages across"]),
    style=styles,
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Mortalité, 1961"], []], [["Table", "1"]]]),
    footer=st.sampled_from([[], [[], ["Source: the office", "2020"]]]),
    order=st.randoms(use_true_random=False),
)
def test_any_saved_form_reads_back_exactly(
    folder, tables, shape, style, separator, encoding, newline, title, footer, order
):
    def write(name, header, rows):
        order.shuffle(rows)
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator, lineterminator=newline)
        writer.writerows([*title, header, *rows, *footer])
        (folder / name).write_bytes(text.getvalue().encode(encoding))
        return folder / name

    deaths, exposures = (
        table.apply(lambda column, d=decimals: column.map(lambda v: spell(v, style, d)))
        for table, decimals in zip(tables, (0, 3), strict=True)
    )
    if shape == "long":
        rows = [[x, t, deaths.loc[x, t], exposures.loc[x, t]] for x in deaths.index for t in deaths]
        paths = [write("a", ["Age", "YEAR", "Deaths", "exposure"], rows)]
    else:
        wide = (table if shape == "ages down" else table.T for table in (deaths, exposures))
        paths = [
            write(name, ["", *table.columns], [list(row) for row in table.itertuples()])
            for name, table in zip("ab", wide, strict=True)
        ]
    expected = ps.MortalityData(*tables).digest
    assert ps.read_table(*paths, decimal=style[0]).digest == expected
    if separator == style[0] == "," and not (style[1] and tables[1].max().max() >= 1000):
        return  # no cell need prove the decimal comma, and commas between cells imply a point
    try:
        outcome = ps.read_table(*paths).digest
    except ps.DataError as error:
        outcome = str(error)
    assert outcome == expected or "ambiguous" in outcome


@seeded
@given(st.lists(st.floats(0, allow_infinity=False), min_size=1, max_size=5))
def test_every_double_survives_to_the_last_bit(values):
    (read,) = parse_numbers(
        [list(map(repr, values))],
        "{} {}".format,
        decimal=".",
        usual_point=True,
        missing=frozenset(),
    )
    assert read.tolist() == values


SAMPLES = [
    b'sex,year,age,deaths,exposure\nM,2000,60,12,"1,000.5"\nM,2000,61+,15,900\nF,2000,60,1,9\n',
    b"Rates\nage;X2000;X2001\n0;0,01;0,02\n1-4;0,001;NA\n",
    b"A, Death rates (1x1)\n\nYear Age Female Male Total\n2000 0 0.1 . 0.2\n2000 1+ 1 .5 1\n",
]
PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b" ",
    b"\t",
    b"\0",
    b"\xff",
    b"-",
    b"age",
    b"1999",
    b"Total",
]


@settings(seeded, max_examples=600)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(st.integers(0, 90), st.integers(0, 6), st.sampled_from(PIECES) | st.binary()),
        max_size=4,
    ),
)
def test_damage_gives_valid_rates_or_a_one_line_error(folder, sample, edits):
    for start, length, piece in edits:
        sample = sample[:start] + piece + sample[start + length :]
    (folder / "damaged").write_bytes(sample)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.DataWarning)
        try:
            outcome = ps.read_rates(folder / "damaged", sex="male")
        except ps.DataError as error:
            outcome = str(error)
    if isinstance(outcome, str):
        assert "damaged" in outcome and "\n" not in outcome
    else:
        assert (np.diff(outcome.ages) > 0).all() and np.nanmin(outcome.values) >= 0
