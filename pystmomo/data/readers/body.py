"""Telling a table's rows of data from its notes and totals, and choosing among them."""

from __future__ import annotations

import re

import pandas as pd

from pystmomo.checks import count, listing
from pystmomo.data.readers.cells import age_label, explain_label, is_total, is_unknown, year_label
from pystmomo.data.readers.layout import Layout, name_columns, read_label
from pystmomo.data.readers.names import plain
from pystmomo.data.readers.numbers import is_number
from pystmomo.data.readers.options import Options
from pystmomo.data.readers.sheets import Row, Sheet
from pystmomo.data.sexes import Sex, find_sex
from pystmomo.errors import DataError, DataWarning, warn

_NOTE = re.compile(r"#(?![A-Z/0]+[!?]?$)|```|[*©†]|(sources?|notes?)\b", re.IGNORECASE)


def data_rows(sheet: Sheet, layout: Layout) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the notes above them. A row that may be damaged data is refused."""
    labels, header = layout.labels(), layout.header
    width = max(position for position, name in enumerate(header) if name) + 1
    width = max(width, *(position + 1 for position in labels.values()))
    rows: list[Row] = []
    above = sheet.rows[: layout.start]
    for line, cells in above:
        if len(cells) >= width and layout.is_labelled(cells) and _numbers(cells, layout):
            raise DataError(f"{sheet.place(line)} is data above the header: move it below.")
    unknown, interruption = [], None
    readable: dict[tuple[str, ...], bool] = {}
    positions = list(labels.values())
    for row in sheet.rows[layout.start + 1 :]:
        cells = row.cells
        key = tuple(cells[position] for position in positions if position < len(cells))
        if key not in readable:
            readable[key] = layout.is_labelled(cells)
        if readable[key] and not cells[0].startswith("# "):
            if interruption:
                raise _bad_row(sheet, layout, interruption)
            if len(cells) < width or (sheet.separator and any(cells[width:])):
                raise _bad_width(sheet, row, width)
            rows.append(row)
        elif cells == header or cells[0].startswith("# ") or _is_total(cells, layout):
            continue
        elif "age" in labels and len(cells) >= width and is_unknown(cells[labels["age"]]):
            unknown.append(str(row.line))
        elif _may_be_data(cells, layout, width):
            short = sheet.separator and len(cells) != width and len(key) < len(positions)
            raise _bad_width(sheet, row, width) if short else _bad_row(sheet, layout, row)
        elif rows:
            interruption = interruption or row  # a footer, unless more data follow
        else:
            above.append(row)
    if unknown:
        warn(
            f"{sheet.label}: left out {count(len(unknown), 'row')} of unknown age (line "
            f"{listing(unknown, 4)}). Spread such deaths over the ages first, if they matter.",
            DataWarning,
        )
    if not rows:
        raise DataError(f"{sheet.label} has a header but no rows of data: save it again.")
    return rows, above


def select_where(sheet: Sheet, layout: Layout, rows: list[Row], options: Options) -> list[Row]:
    """The rows that `where=` asks for."""
    names = [plain(name) for name in layout.header]
    for column, value in options.where.items():
        if names.count(plain(column)) != 1:
            raise DataError(
                f"{sheet.label} needs one column {column!r} for where=, but has "
                f"{name_columns(layout.header)}. {sheet.caveat}".strip()
            )
        position, wanted = names.index(plain(column)), value.strip().casefold()
        chosen = [row for row in rows if row.cells[position].casefold() == wanted]
        if not chosen:
            raise DataError(
                f"{sheet.label} has no rows where {column!r} is {value!r}: choose from "
                f"{distinct(rows, position)}. {sheet.caveat}".strip()
            )
        rows = chosen
    return rows


def select_sex(
    sheet: Sheet, layout: Layout, rows: list[Row], options: Options
) -> tuple[list[Row], Sex | None]:
    """The rows of the chosen sex, or of the only one, and that sex if a column gives it."""
    position = one_column(sheet, layout, "sex")
    if position is None:
        return rows, None
    sexes = {cell: find_sex(plain(cell)) for cell in {row.cells[position] for row in rows}}
    column = layout.header[position]
    if None in sexes.values():
        if set(sexes) == {"FALSE"}:  # what R's read.csv makes of a column of F
            sexes = {"FALSE": "female"}
        elif plain(column) in map(plain, options.where) or (len(sexes) == 1 and not options.sex):
            return rows, None
        else:
            line, cells = next(row for row in rows if sexes[row.cells[position]] is None)
            raise DataError(
                f"{sheet.place(line)}: cannot tell which sex {cells[position][:40]!r} is. Write "
                f"male, female or total, or choose rows by their code, with where={{{column!r}: "
                f"...}} and one of {distinct(rows, position)}. {sheet.caveat}".strip()
            )
    sex = choose_sex({sex for sex in sexes.values() if sex}, options.sex, sheet.label)
    return [row for row in rows if sexes[row.cells[position]] == sex], sex


def choose_sex(held: set[Sex], wanted: Sex | None, label: str) -> Sex:
    """The sex to read, of those that a file holds."""
    choices = " or ".join(f"sex={sex!r}" for sex in sorted(held))
    if wanted is None and len(held) > 1:
        raise DataError(f"{label} holds more than one sex: pass {choices}.")
    if wanted is not None and wanted not in held:
        raise DataError(f"{label} has no data for sex={wanted!r}, only for {choices}.")
    return min(held) if wanted is None else wanted


def one_column(sheet: Sheet, layout: Layout, role: str, sex: Sex | None = None) -> int | None:
    """The position of the column in a role, if there is one; two are refused."""
    found = layout.find(role, sex)
    if len(found) > 1:
        names = name_columns([layout.header[position] for position in found])
        raise DataError(
            f"{sheet.place(sheet.rows[layout.start].line)} has more than one column of {role}: "
            f"{names}. Keep one, or name it with columns=."
        )
    return found[0] if found else None


def check_wide(sheet: Sheet, layout: Layout, rows: list[Row]) -> None:
    """Refuse a wide table in which a column of numbers would be lost or mislabelled."""
    ((role, down),) = layout.labels().items()
    header, top = layout.header, sheet.place(sheet.rows[layout.start].line)
    if re.search(r"cohort|birth(?!day)|\byob\b", plain(header[down])):
        raise DataError(f"{top}: {header[down]!r} is a year of birth. Give calendar years.")
    used = {*layout.spread, *(column.position for column in layout.columns)}
    for position, name in enumerate(header):
        if position in used or is_total(name) or (layout.is_named() and "code" in plain(name)):
            continue
        cells = [row.cells[position] for row in rows if position < len(row.cells)]
        row_numbers = position < down and plain(name) in ("", "x", "index", "id", "unnamed 0")
        if not row_numbers and any(is_number(cell) or age_label(cell) for cell in cells):
            assert layout.across
            why = explain_label(name, layout.across) if name else "it has numbers but no name."
            raise DataError(
                f"{top}, column {position + 1}: {why} If it holds the {role}s, pass "
                f"columns={{{role!r}: {name[:40] or 'its name'!r}}}, or else correct or drop it."
            )
    counting = [str(number) for number in range(1, len(rows) + 1)]
    if role == "age" and not header[down] and [row.cells[down] for row in rows] == counting:
        warn(
            f"{sheet.label}: the unnamed column 1 to {len(rows)} was read as ages, but R numbers "
            "rows so too. Head it 'age' if it is ages, and otherwise add them.",
            DataWarning,
        )
    labels = [year_label(header[at]) or age_label(header[at]) for at in layout.spread]
    if len(set(labels)) < len(labels):
        repeated = pd.Index(labels)[pd.Index(labels).duplicated()][0]
        raise DataError(f"{top} has the {layout.across} {repeated} more than once: keep one.")


def distinct(rows: list[Row], position: int) -> str:
    """List the values of a column for a message."""
    return listing([repr(cell[:40]) for cell in sorted({row.cells[position] for row in rows})])


def _is_total(cells: list[str], layout: Layout) -> bool:
    labels = {role: cells[at] for role, at in layout.labels().items() if at < len(cells)}
    unread = [cell for role, cell in labels.items() if read_label(cell, role) is None]
    if any(unread):
        return all(is_total(cell) for cell in unread if cell)
    # The label may stand in another column, but "Total" under Sex is a population.
    sexes = layout.find("sex")
    others = (cell for position, cell in enumerate(cells) if position not in sexes)
    return any(map(is_total, others)) or (not any(labels.values()) and is_total(cells[0]))


def _may_be_data(cells: list[str], layout: Layout, width: int) -> bool:
    first = next(cell for cell in cells if cell)
    if _NOTE.match(first):
        return False
    if is_number(first) or read_label(first, "age") or (find_sex(first) and any(cells[1:])):
        return True
    # A sentence split at its commas or spaces may hold a number, but rarely in the right columns.
    labelled = any(
        position < len(cells) and read_label(cells[position], role) is not None
        for role, position in layout.labels().items()
    )
    is_sentence = len(first.split()) > 2 or ":" in first
    mostly_numbers = _numbers(cells, layout) * 2 > len(layout.values())
    return (labelled and not is_sentence) or (len(cells) >= width and mostly_numbers)


def _numbers(cells: list[str], layout: Layout) -> int:
    return sum(is_number(cells[at]) for at in layout.values() if at < len(cells))


def _bad_row(sheet: Sheet, layout: Layout, row: Row) -> DataError:
    if sum(map(bool, row.cells)) > 1:
        for role, position in layout.labels().items():
            cell = row.cells[position] if position < len(row.cells) else ""
            if read_label(cell, role) is None:
                return DataError(f"{sheet.place(row.line)}: {explain_label(cell, role)}")
    return DataError(
        f"{sheet.place(row.line)}: {' '.join(row.cells).strip()[:60]!r} is not a row of data. "
        "Remove it or, if it heads another table, give each table its own file or sheet."
    )


def _bad_width(sheet: Sheet, row: Row, width: int) -> DataError:
    remedy = "The file may be cut short. Give every row all its cells, with NA where one is missing"
    if len(row.cells) > width:
        remedy = "Name every column, and put quotes around numbers that contain the separator"
    return DataError(
        f"{sheet.place(row.line)} has {count(len(row.cells), 'cell')}, but the header has "
        f"{width}. {remedy}."
    )
