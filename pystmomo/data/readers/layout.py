"""Finding the header of a table, and what each of its columns holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pystmomo.checks import listing
from pystmomo.data.readers import limits
from pystmomo.data.readers.cells import age_label, explain_label, year_label
from pystmomo.data.readers.names import MEASURES, find_role, find_sexed_role, plain
from pystmomo.data.readers.numbers import is_number
from pystmomo.data.readers.options import Options
from pystmomo.data.readers.sheets import Row, Sheet
from pystmomo.data.sexes import Sex
from pystmomo.errors import DataError

_UNNAMED = 2  # the rank of a column known by its cells alone
_LOOK_AHEAD = 6  # rows below a header, among which its data must start


class Column(NamedTuple):
    """A column with a known role. Of several in one role, the lowest rank counts."""

    position: int
    role: str
    rank: int = 0
    sex: Sex | None = None


@dataclass(frozen=True)
class Layout:
    """A header: its place among the rows, and its meaning.

    A long table has nothing `across`. A wide one has ages or years across, at the positions
    `spread`, and the other down, in the column of that role.
    """

    start: int
    header: list[str]
    columns: list[Column]
    across: Literal["age", "year"] | None = None
    spread: tuple[int, ...] = ()

    def find(self, role: str, sex: Sex | None = None) -> list[int]:
        """The positions of the best-named columns in a role."""
        found = [column for column in self.columns if (column.role, column.sex) == (role, sex)]
        best = min((column.rank for column in found), default=0)
        return [column.position for column in found if column.rank == best]

    def labels(self) -> dict[str, int]:
        """The positions of the columns that give each row its age, its year or both."""
        return {
            role: found[0]
            for role in ("age", "year")
            if role != self.across and (found := self.find(role))
        }

    def is_named(self) -> bool:
        """Whether the header names the columns that label the rows."""
        return all(c.rank < _UNNAMED for c in self.columns)

    def values(self) -> list[int]:
        """The positions of the columns of numbers."""
        return [*self.spread] or [c.position for c in self.columns if c.role in MEASURES]

    def is_labelled(self, cells: list[str]) -> bool:
        """Whether a row has the age and year that its place in this table calls for."""
        return all(
            position < len(cells) and read_label(cells[position], role) is not None
            for role, position in self.labels().items()
        )


def read_label(cell: str, role: str) -> str | int | None:
    """The age or the year in a cell."""
    return age_label(cell) if role == "age" else year_label(cell)


def find_layout(rows: list[Row], options: Options) -> Layout | None:
    """The header nearest above the first row of data: a title can look like a header too."""
    best: tuple[int, Layout] | None = None
    for start, row in enumerate(rows[: limits.HEAD_ROWS]):
        if best and start >= best[0]:
            break
        below = [later.cells for later in rows[start + 1 : start + 1 + _LOOK_AHEAD]]
        for header in _headers(row.cells, below):
            layout = _long(start, header, options) or _wide(start, header, below, options)
            hits = [layout.is_labelled(cells) for cells in below] if layout else []
            if layout and any(hits) and not (best and _is_row_of(best[1], layout)):
                best = start + 1 + hits.index(True), layout
                break
    return best[1] if best else None


def explain_no_layout(sheet: Sheet, options: Options) -> DataError:
    """The likeliest reason why a sheet has no header with data under it."""
    rows = sheet.rows[: limits.HEAD_ROWS]
    if not rows:
        return DataError(f"{sheet.label} is empty: save or download it again.")
    scores = [len({c.role for c in _columns(row.cells, options)}) for row in rows]
    start = scores.index(max(scores))
    line, header = rows[start]
    if layout := _long(start, header, options):
        for later in rows[start + 1 :]:
            for role, position in layout.labels().items():
                cell = later.cells[position] if position < len(later.cells) else ""
                if read_label(cell, role) is None:
                    return DataError(f"{sheet.place(later.line)}: {explain_label(cell, role)}")
    if len(rows) == start + 1 and len(header) > 1:
        return DataError(f"{sheet.label} has a header but no rows of data: save it again.")
    roles = {column.role for column in _columns(header, options)}
    lacking = [role for role in ("age", "year") if role not in roles] or ["age"]
    one_year = " For a table of one year, pass year=." if lacking == ["year"] else ""
    return DataError(
        f"{sheet.place(line)}: found no column of {' or '.join(lacking)} among "
        f"{name_columns(header)}. A long table needs a header with age and year; a wide one needs "
        "four-digit years across and ages down, or the reverse. Name a column with, for example, "
        f"columns={{{lacking[0]!r}: 'its name'}}.{one_year} {sheet.caveat}".strip()
    )


def name_columns(header: list[str]) -> str:
    """List a header's names for a message."""
    return listing([repr(name[:40]) for name in header if name], 12)


def _is_row_of(upper: Layout, lower: Layout) -> bool:
    """Counts under a wide header, as in a row of totals, can pass for ages or years."""
    return bool(lower.spread) and set(lower.spread) <= {*upper.spread} and not lower.is_named()


def _headers(cells: list[str], below: list[list[str]]) -> list[list[str]]:
    """R's write.table leaves the name of its column of row names out of the header."""
    longer = bool(below) and len(below[0]) == len(cells) + 1
    return [cells, ["", *cells]] if longer else [cells]


def _columns(header: list[str], options: Options) -> list[Column]:
    named = {plain(name): role for role, name in options.columns.items()}
    columns = []
    for position, name in enumerate(header):
        if not name or (name[0].isdigit() and not named):
            continue
        if role := named.get(plain(name)):
            columns.append(Column(position, role, rank=-1))
        elif found := find_role(name):
            columns.append(Column(position, *found))
        elif sexed := find_sexed_role(name):
            columns.append(Column(position, sexed[0], sex=sexed[1]))
    names = set(map(plain, header))
    if "lx" in names:  # a life table, whose dx and ex are not observed deaths and exposures
        columns = [c for c in columns if c.rank < 1 or c.role not in ("deaths", "exposure")]
    if {"m", "f"} <= names:  # males, not central rates
        columns = [
            Column(c.position, "value", sex="male") if plain(header[c.position]) == "m" else c
            for c in columns
        ]
    return columns


def _long(start: int, header: list[str], options: Options) -> Layout | None:
    layout = Layout(start, header, _columns(header, options))
    if not layout.find("age"):
        return None
    one_year = options.year is not None and not any(map(year_label, header))
    return layout if layout.find("year") or one_year else None


def _wide(start: int, header: list[str], below: list[list[str]], options: Options) -> Layout | None:
    years = tuple(i for i, cell in enumerate(header) if year_label(cell) is not None)
    ages = tuple(i for i, cell in enumerate(header) if age_label(cell) is not None)
    if bool(years) == bool(ages):  # both at once is a row of data
        return None
    spread, down = years or ages, "age" if years else "year"
    columns = [c for c in _columns(header, options) if c.role in (down, "sex", "place")]
    layout = Layout(start, header, columns, "year" if years else "age", spread)
    if layout.find(down):
        return layout
    # The corner may say anything, or nothing. A number there is a row of data, though.
    others = sorted(set(range(len(header))) - set(spread))
    if len(spread) < 2 and (ages or any(header[i] for i in others)):
        return None
    for position in others[:10] + others[-1:]:
        trial = replace(layout, columns=[*columns, Column(position, down, rank=_UNNAMED)])
        if not is_number(header[position]) and any(map(trial.is_labelled, below)):
            return trial
    return None
