"""From paths to the tables in them."""

from __future__ import annotations

from collections.abc import Sequence

from pystmomo.data.output import PathLike
from pystmomo.data.readers.layout import explain_no_layout, find_layout, name_columns
from pystmomo.data.readers.names import plain, sex_in
from pystmomo.data.readers.options import Options
from pystmomo.data.readers.sheets import Sheet, read_text
from pystmomo.data.readers.sources import Source, is_zip, open_sources
from pystmomo.data.readers.tables import Table, make_table, read_heading
from pystmomo.data.readers.workbooks import read_workbook
from pystmomo.data.sexes import find_sex
from pystmomo.errors import DataError


def gather(
    paths: Sequence[PathLike], options: Options, rates_only: bool = False
) -> tuple[list[Table], bool]:
    """The tables, and whether the user gave their order."""
    tables: list[Table] = []
    ordered, workbooks = True, 0
    for position, source in enumerate(open_sources(paths, rates_only)):
        if is_zip(source.content):
            workbooks += 1
            one_each = len(paths) == len(options.sheets) == 2 and source.listed
            wanted = options.sheets[position : position + 1] if one_each else options.sheets
            sheets = read_workbook(source, wanted)
        else:
            wanted, sheets = (), [_text_sheet(source, options)]
        found = _tables(sheets, options, all_needed=bool(wanted))
        ordered = ordered and source.listed and (len(found) == 1 or bool(wanted))
        tables += found
    if options.sheets and not workbooks:
        raise DataError(f"sheet= is for workbooks, and {tables[0].label} is text: leave it out.")
    for role, name in options.columns.items():
        if not any(plain(name) in map(plain, table.layout.header) for table in tables):
            raise DataError(
                f"{tables[-1].label} has no column {name!r} for {role}: choose from "
                f"{name_columns(tables[-1].layout.header)}. {tables[-1].sheet.caveat}".strip()
            )
    if options.year is not None and all(t.layout.across or t.layout.find("year") for t in tables):
        raise DataError(
            f"year= is for a table without years, and {tables[0].label} has them. "
            "Leave it out, and use .select(years=) on the result."
        )
    return tables, ordered


def _text_sheet(source: Source, options: Options) -> Sheet:
    return read_text(source, options.encoding, lambda rows: find_layout(rows, options))


def _tables(sheets: list[Sheet], options: Options, all_needed: bool) -> list[Table]:
    """The tables of one file, without a workbook's notes and its sheets of another sex."""
    layouts = [(sheet, find_layout(sheet.rows, options)) for sheet in sheets]
    found = [(sheet, layout) for sheet, layout in layouts if layout]
    lacking = [sheet for sheet, layout in layouts if not layout]
    alone = len(found) == 1
    if lacking and (all_needed or not found):
        sheet = max(lacking, key=lambda sheet: len(sheet.rows))
        read_heading(sheet, sheet.rows[:1])  # the HMD's other files have a cause of their own
        raise explain_no_layout(sheet, options)
    if options.sex and not all_needed:
        sexes = [find_sex(sheet.name) or sex_in(sheet.name) for sheet, _ in found]
        if options.sex in sexes:
            found = [pair for pair, sex in zip(found, sexes, strict=True) if sex == options.sex]
    if not found:
        raise DataError("The workbook has no sheet of cells: save the table in one.")
    return [make_table(sheet, layout, options, alone) for sheet, layout in found]
