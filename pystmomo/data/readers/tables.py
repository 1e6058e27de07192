"""From a sheet to tables by age and year, each with what its file says about it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from pystmomo.checks import count
from pystmomo.data.grid import Grid, read_frame, warn_of_guessed_groups
from pystmomo.data.labels import parse_age
from pystmomo.data.readers import body, hmd, limits
from pystmomo.data.readers.cells import age_label
from pystmomo.data.readers.layout import Layout, name_columns, read_label
from pystmomo.data.readers.names import MEASURES, RATES, kind_in, plain, sex_in
from pystmomo.data.readers.numbers import has_decimal_comma, is_missing, is_number, parse_numbers
from pystmomo.data.readers.options import Options
from pystmomo.data.readers.sheets import Row, Sheet
from pystmomo.data.sexes import Sex
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.results import Array

_PER = re.compile(
    r"\bper[ _.]?(1[ ,.']{0,2}0[0 ,.']*k?\b|cent|mille|thousand|hundred)|‰|(\bin |[(\[])%"
    r"|\b1[ ,.]{0,2}00[0 ,.]*[x*×·]? ?[mq]_?\(?x\b|\b[mq]_?x ?[x*×] ?1[ ,.]{0,2}00[0,.]*"
)
_MULTIPLES = re.compile(r"\b(?<!per )(thousands|millions|000s)\b")


@dataclass(frozen=True)
class Table:
    """The rows of one sex and population in a sheet. Numbers are read only when asked for.

    `kinds` gives the columns of each quantity, under the key "value" where no header names it.
    `hint` is then the quantity that the title, sheet name or file name suggests.
    """

    sheet: Sheet
    layout: Layout
    rows: list[Row]
    options: Options
    kinds: dict[str, Sex | None]
    hint: str | None
    title: str
    place: str
    sex: Sex | None
    is_hmd: bool
    is_life_table: bool
    beside_decimal_comma: bool = False

    @property
    def label(self) -> str:
        """The file, and the sheet if there is one."""
        return self.sheet.label

    def is_named(self, kind: str) -> bool:
        """Whether the user's `columns=` gave the column of this quantity."""
        return any(column.role == kind and column.rank < 0 for column in self.layout.columns)

    def column_name(self, kind: str) -> str:
        """The file's name for the column of this quantity; in a wide table, for the first."""
        return self.layout.header[self._positions(kind)[0]]

    def beside(self, other: Table) -> Table:
        """The same table, knowing that "1.234" is in doubt if its partner has decimal commas."""
        if other is self:
            return self
        positions = other.layout.values()
        cells = (row.cells[at] for row in other.rows for at in positions)
        doubt = any(has_decimal_comma(c) for c in cells if "," in c)
        return replace(self, beside_decimal_comma=doubt)

    def read(self, *kinds: str, of_q: bool = False) -> tuple[Grid, list[Array]]:
        """The grid, and an age-by-year array for each quantity; `of_q` if these are its q."""
        layout, rows = self.layout, self.rows
        groups = [self._positions(kind) for kind in kinds]
        step = len(groups[0])
        for kind in kinds:
            _check_in_units(self.label, self.column_name(kind))

        def place(column: int, cell: int) -> str:
            name = layout.header[groups[column][cell % step]]
            age, year = ages[cell], years[cell]
            where = self.sheet.place(rows[cell // step].line)
            return f"{where}, column {name[:40]!r} (age {age} in {year})"

        ages, years = self._labels("age", step), self._labels("year", step)
        age_codes, age_names = pd.factorize(ages)
        year_codes, year_names = pd.factorize(years)
        limits.check_limit(len(year_names), limits.MAX_YEARS, "years", self.label)
        _check_distinct_ages(self, ages, age_names, step)
        cells = age_codes * len(year_names) + year_codes
        _check_no_repeats(self, cells, ages, years, step)
        numbers = parse_numbers(
            [[row.cells[at] for row in rows for at in group] for group in groups],
            place,
            decimal=self.options.decimal,
            usual_point=self.sheet.separator in (",", " ") and not self.beside_decimal_comma,
            missing=self.options.missing,
        )
        # Ordering the cells' own positions orders every quantity, and shows the absent cells.
        order = np.full(len(age_names) * len(year_names), np.nan)
        order[cells] = np.arange(len(cells))
        frame = pd.DataFrame(order.reshape(len(age_names), -1), age_names, year_names)
        grid, order = read_frame(frame, self.label, self.options.open_age)
        warn_of_guessed_groups(age_names, grid, self.label, of_q)
        self._report_absent(grid, np.isnan(order))
        source = np.nan_to_num(order, nan=-1).astype(np.int64)
        return grid, [np.append(values, np.nan)[source] for values in numbers]

    def read_rates(self, kind: str, of_q: bool = False) -> tuple[Grid, Array]:
        """Rates per life, whatever the file gives them per."""
        said = f"{self.title} | {self.column_name(kind)}"
        stated = _PER.search(" ".join(said.casefold().replace("_", " ").split()))
        if self.options.per is None and stated:
            raise DataError(
                f"{self.label} says that its rates are {stated[0].strip(' ,.([')}: pass the unit "
                "as per=, such as per=1000 or, for percentages, per=100."
            )
        grid, (rates,) = self.read(kind, of_q=of_q)
        return grid, rates / (self.options.per or 1)

    def _positions(self, kind: str) -> list[int]:
        position = body.one_column(self.sheet, self.layout, kind, self.kinds[kind])
        return [*self.layout.spread] if position is None else [position]

    def _labels(self, role: str, step: int) -> Array:
        """The age or year of each cell, row by row."""
        layout = self.layout
        if layout.across == role:
            names = [read_label(layout.header[position], role) for position in layout.spread]
            return np.tile(np.array(names, dtype=object), len(self.rows))
        if (at := body.one_column(self.sheet, layout, role)) is None:
            return np.full(len(self.rows), self.options.year, dtype=object)
        names = [read_label(row.cells[at], role) for row in self.rows]
        if role == "age" and (flags := layout.find("open")):  # as R's HMDHFDplus writes
            names = [
                age_label(f"{name}+") or name if plain(row.cells[flags[0]]) == "true" else name
                for name, row in zip(names, self.rows, strict=True)
            ]
        return np.repeat(np.array(names, dtype=object), step)

    def _report_absent(self, grid: Grid, absent: Array) -> None:
        if not absent.any():
            return
        gap = f"{self.label} has no row for {grid.name_cells(absent)}"
        if self.is_hmd and self.sheet.separator == " ":
            raise DataError(f"{gap}. It was cut short or edited: download it again.")
        warn(
            f"{gap}, so {count(int(absent.sum()), 'cell')} will be missing. If they had no "
            "deaths, add their rows with 0.",
            DataWarning,
        )


def make_table(sheet: Sheet, layout: Layout, options: Options, alone: bool) -> Table:
    """Choose a sheet's rows, and gather what it says of their quantity, sex and population.

    A file's name speaks for a table's quantity only if the table is `alone` in the file.
    """
    heading = read_heading(sheet, sheet.rows[: layout.start])
    rows, above = body.data_rows(sheet, layout)
    title = " ".join(_line(sheet, row) for row in above)
    sexes = {column.sex for column in layout.columns if column.role == "value"}
    is_hmd = heading is not None or len(sexes - {None}) == 3
    if is_hmd and heading is None:
        hmd.check_untitled(sheet.filename, sheet.label)
    rows = body.select_where(sheet, layout, rows, options)
    rows, sex = body.select_sex(sheet, layout, rows, options)
    corner = ""
    kinds: dict[str, Sex | None] = {"value": None}
    if layout.across:
        body.check_wide(sheet, layout, rows)
        corner = layout.header[next(iter(layout.labels().values()))]
    else:
        kinds, sex = _long_kinds(sheet, layout, rows, options, sex)
    # From the most deliberate statement to the least.
    tab = {"m": "male", "f": "female"}.get(plain(sheet.name), sheet.name)
    clues = [corner, tab, title, PurePath(sheet.filename).stem]
    if sex is None and (stated := [found for clue in clues if (found := sex_in(clue))]):
        sex = body.choose_sex({stated[0]}, options.sex, f"{sheet.label}, by its title or name,")
    if not alone:
        clues[-1] = ""
    hint = heading.kind if heading else next(filter(None, map(kind_in, clues)), None)
    if heading and hint and (named := kind_in(clues[-1])) and _family(named) != _family(hint):
        raise DataError(
            f"{sheet.label} is named as {_family(named)}, but its title says {_family(hint)}: "
            "the files look swapped or misnamed. Download them again."
        )
    title = f"{title} {corner}"
    _check_in_units(sheet.label, title)
    place = heading.place if heading else _place(sheet, layout, rows)
    is_life_table = "lx" in map(plain, layout.header)
    return Table(
        sheet, layout, rows, options, kinds, hint, title, place, sex, is_hmd, is_life_table
    )


def read_heading(sheet: Sheet, rows: list[Row]) -> hmd.Title | None:
    """The HMD's title, if one of these rows is one."""
    titles = (hmd.read_title(_line(sheet, row), sheet.label) for row in rows)
    return next(filter(None, titles), None)


def _check_in_units(label: str, text: str) -> None:
    """Warn of counts that a title or a column's name gives in thousands or millions."""
    if unit := _MULTIPLES.search(plain(text)):
        warn(
            f"{label} mentions {unit[0]} in a title or header. The numbers were read as they "
            "stand: check that deaths and exposures are in the same unit.",
            DataWarning,
        )


def _line(sheet: Sheet, row: Row) -> str:
    return (", " if sheet.separator == "," else " ").join(filter(None, row.cells))[:1000]


def _family(kind: str) -> str:
    return "rates" if kind in RATES else "exposures" if kind == "exposure" else kind


def _long_kinds(
    sheet: Sheet, layout: Layout, rows: list[Row], options: Options, sex: Sex | None
) -> tuple[dict[str, Sex | None], Sex | None]:
    """The quantities of a long table, each with the sex in its column's name, and the sex."""
    columns = [
        column
        for column in layout.columns
        if column.role in MEASURES and not _names_places(column.role, column.position, rows)
    ]
    # Beside a column of deaths, one called "Total" or "n" is something else.
    columns = [column for column in columns if column.role != "value"] or columns
    if not columns:
        raise DataError(
            f"{sheet.label} has no column of deaths, exposures or rates among "
            f"{name_columns(layout.header)}. Name them, as in columns={{'deaths': 'its name', "
            f"'exposure': 'its name'}}. {sheet.caveat}".strip()
        )
    held = {column.sex for column in columns if column.sex}
    unsexed: dict[str, Sex | None] = {c.role: None for c in columns if c.sex is None}
    # "Total deaths" may be over causes or regions, but a bare "Total" is over sexes.
    if not held or (held == {"total"} and (sex or unsexed or columns[0].role != "value")):
        return {c.role: c.sex for c in columns} | unsexed, sex
    if unsexed and len(held) > 1:  # beside columns by sex, the plain ones are for both
        held.add("total")
    sex = body.choose_sex(held, sex or options.sex, sheet.label)
    own: dict[str, Sex | None] = {
        column.role: column.sex for column in columns if column.sex == sex
    }
    return (unsexed | own if sex == "total" or len(held) == 1 else own), sex


def _names_places(role: str, position: int, rows: list[Row]) -> bool:
    """A column called Population may hold numbers of people, or names."""
    cells = [row.cells[position] for row in rows[:200]] if role == "population" else []
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _place(sheet: Sheet, layout: Layout, rows: list[Row]) -> str:
    place = ""
    for position, role, *_ in layout.columns:
        if role == "place" or _names_places(role, position, rows):
            if len({plain(row.cells[position]) for row in rows} - {""}) > 1:
                raise DataError(
                    f"{sheet.label} holds several populations: {body.distinct(rows, position)}. "
                    f"Choose one, with where={{{layout.header[position]!r}: ...}}."
                )
            place = place or rows[0].cells[position]
    return place


def _check_distinct_ages(table: Table, ages: Array, names: Array, step: int) -> None:
    """Labels such as 85 and 85+ cannot share a grid. This also bounds its height."""
    seen: dict[int, str] = {}
    for name in names:
        if (other := seen.setdefault(parse_age(name).start, name)) != name:
            line = table.rows[int(np.argmax(ages == name)) // step].line
            raise DataError(
                f"{table.sheet.place(line)} has the age {name}, which overlaps the age {other} "
                "above it. Use one set of ages in every year."
            )


def _check_no_repeats(table: Table, cells: Array, ages: Array, years: Array, step: int) -> None:
    repeated = pd.Index(cells).duplicated()
    if not repeated.any():
        return
    cell = int(repeated.argmax())
    first, second = (
        table.rows[int(np.argmax(cells == cells[cell])) // step],
        table.rows[cell // step],
    )
    remedy, values = "Keep one, or add them up.", table.layout.values()
    for position, (name, one, other) in enumerate(
        zip(table.layout.header, first.cells, second.cells, strict=False)
    ):
        if name and one != other and position not in values:
            remedy = (
                f"They differ in {name[:40]!r}: keep one, or choose with "
                f"where={{{name[:40]!r}: {one[:40]!r}}}."
            )
            break
    raise DataError(
        f"{table.sheet.place(second.line)} is a duplicate: age {ages[cell]} in {years[cell]} is "
        f"also on line {first.line}. {remedy}"
    )
