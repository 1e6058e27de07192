"""Deciding which table is deaths and which exposures, and checking that they belong together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pystmomo.checks import listing
from pystmomo.data.grid import Grid
from pystmomo.data.mortality import ExposureType, MortalityData, check_same_grid, swapped_cells
from pystmomo.data.rates import look_like_counts
from pystmomo.data.readers.hmd import country_code
from pystmomo.data.readers.layout import name_columns
from pystmomo.data.readers.names import RATES, plain
from pystmomo.data.readers.options import Options
from pystmomo.data.readers.tables import Table
from pystmomo.data.sexes import population_name
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.results import Array


class Part(NamedTuple):
    """The column `key` of a table, taken as the quantity `kind`."""

    table: Table
    key: str
    kind: str


def find_parts(tables: list[Table], ordered: bool, options: Options) -> list[Part]:
    """Every quantity on offer. A table that does not name its own takes it from its position."""
    parts = []
    for position, table in enumerate(tables):
        if "value" not in table.kinds:
            parts += [Part(table, kind, kind) for kind in table.kinds]
            continue
        kind = table.hint
        if ordered and len(tables) == 2:
            misplaced = kind and (kind == "exposure") != (position == 1) and not table.is_hmd
            if misplaced and not options.holds:
                raise DataError(
                    f"{table.label} holds {'exposures' if position == 0 else 'deaths or rates'}, "
                    "by its title or name, so the tables look swapped. Give deaths first and "
                    "exposures second or, if they are so, pass holds='deaths' or holds='rates'."
                )
            if misplaced or not kind:
                kind = ("deaths", "exposure")[position]
        if options.holds and kind != "exposure":
            kind = "deaths" if options.holds == "deaths" else kind if kind in RATES else "rate"
        parts.append(Part(table, "value", kind or "value"))
    return parts


def pick(parts: list[Part], *kinds: str) -> Part | None:
    """The part that the user named, or else the one of the first kind that is on offer."""
    offered = [part for kind in kinds for part in parts if part.kind == kind]
    offered = [part for part in offered if part.table.is_named(part.key)] or offered
    rivals = [part.table.label for part in offered if part.kind == offered[0].kind]
    if len(rivals) > 1:
        what = {"value": "a table", "exposure": "exposures", "deaths": "deaths"}
        raise DataError(
            f"{listing(rivals, 4, ' and ')} each hold {what.get(offered[0].kind, 'rates')}. Give "
            "one table of deaths or rates and one of exposures; in a workbook, choose with sex= "
            "or sheet=."
        )
    return offered[0] if offered else None


def pair(parts: list[Part], exposure_type: ExposureType, options: Options) -> MortalityData:
    """Deaths, or rates times exposures, with their exposures."""
    own_rate, other_rate = ("m", "q") if exposure_type == "central" else ("q", "m")
    order = [own_rate, "rate", other_rate]
    top = pick(parts, *([*order, "deaths"] if options.holds == "rates" else ["deaths", *order]))
    other_type = "initial" if exposure_type == "central" else "central"
    bottom = pick(parts, exposure_type, "exposure", other_type, "population")
    if top is None or bottom is None:
        raise _incomplete(parts, top, bottom)
    for table, *_ in parts:
        # A workbook may well have other sheets, but a file was given for a reason.
        if table is not top.table and table is not bottom.table and not table.sheet.name:
            raise DataError(
                f"{table.label} would go unused, since deaths and exposures are in "
                f"{_both(top, bottom)}. Name only the files to read."
            )
    _check_meaning(top, bottom, exposure_type, options)
    _check_same_population(top.table, bottom.table)
    upper, lower = top.table.beside(bottom.table), bottom.table.beside(top.table)
    if top.table is bottom.table and top.kind == "deaths":
        grid, (deaths, exposures) = upper.read(top.key, bottom.key)
    else:
        if top.kind == "deaths":
            grid, (deaths,) = upper.read(top.key)
        else:
            grid, deaths = upper.read_rates(top.key)
        other, (exposures,) = lower.read(bottom.key)
        check_same_grid(grid, other, top.table.label, bottom.table.label)
    if top.kind == "deaths":
        _check_counts(top, bottom, grid, deaths, exposures, options)
    else:
        check_rates(top.table, grid, deaths)
        deaths = deaths * exposures
    if np.isnan(deaths + exposures).all():
        raise DataError(
            f"{_both(top, bottom)}: no cell has both deaths and an exposure. Fill in the numbers."
        )
    _warn_of_population(bottom, exposure_type, options)
    name = name_of([top.table, bottom.table], options)
    return MortalityData.on_grid(grid, deaths, exposures, exposure_type, name)


def name_of(tables: list[Table], options: Options) -> str:
    """The user's name for the data, or else their place and sex as far as the files give them."""
    if options.name is not None:
        return options.name
    table = next((table for table in tables if table.place), tables[0])
    place = "".join(filter(str.isprintable, " ".join(table.place.split())))
    if table.sheet.caveat and not place.isascii():
        warn(f"{table.label} names the population {place!r}. {table.sheet.caveat}", DataWarning)
    sex = next((table.sex for table in tables if table.sex), options.sex)
    return population_name(place, sex)


def check_rates(table: Table, grid: Grid, rates: Array) -> None:
    """Refuse numbers that are too large to be rates per life."""
    if look_like_counts(grid, rates):
        raise DataError(
            f"{table.label} was read as rates, but is above 1 at {grid.name_cells(rates > 1)}. "
            "For rates per 1,000, pass per=1000. For counts, give read_table the deaths and then "
            "the exposures, with holds='deaths'."
        )


def _check_meaning(top: Part, bottom: Part, exposure_type: str, options: Options) -> None:
    if top.table.is_life_table and top.table.is_hmd:
        raise _life_table(top.table)
    stated = "central" if bottom.table.is_hmd else bottom.kind
    if stated in ("central", "initial") and stated != exposure_type:
        raise DataError(
            f"{bottom.table.label} holds {stated} exposures: pass exposure_type={stated!r}. "
            "The data convert with .to_initial() and .to_central()."
        )
    needed = {"m": "central", "q": "initial"}.get(top.kind, exposure_type)
    if needed != exposure_type:
        raise DataError(
            f"{top.table.label} holds {top.kind}, which gives deaths only with {needed} "
            f"exposures. If {bottom.table.label} holds those, pass exposure_type={needed!r}."
        )
    if top.kind == "deaths" and options.per is not None:
        raise DataError(f"per= is for rates, and {top.table.label} holds deaths: leave it out.")


def _warn_of_population(bottom: Part, exposure_type: str, options: Options) -> None:
    """A population does not say when it was counted, and so which exposure it stands for."""
    table = bottom.table
    if bottom.kind == "population":
        column = table.column_name(bottom.key)
        what, option = f"the column {column!r}", f"columns={{'exposure': {column!r}}}"
    elif plain(table.sheet.name) in ("population", "pop") and not options.sheets:
        what, option = "the population", f"sheet=('its deaths', {table.sheet.name!r})"
    else:
        return
    when = "at mid-year" if exposure_type == "central" else "at the start of the year"
    warn(
        f"{table.label}: {what} was taken as the {exposure_type} exposure, which is right only "
        f"if it was counted {when}. Pass {option} to confirm it.",
        DataWarning,
    )


def _check_same_population(one: Table, other: Table) -> None:
    codes = country_code(one.sheet.filename), country_code(other.sheet.filename)
    for first, second in (one.place, other.place), codes, (one.sex, other.sex):
        if first and second and plain(first) != plain(second):
            raise DataError(
                f"{one.label} ({first!r}) and {other.label} ({second!r}) are of different "
                "populations. Give deaths and exposures of the same one."
            )


def _check_counts(
    top: Part, bottom: Part, grid: Grid, deaths: Array, exposures: Array, options: Options
) -> None:
    both = np.isfinite(deaths + exposures)
    if deaths[both].any() and (deaths == exposures)[both].all():
        raise DataError(
            f"{_both(top, bottom)}: deaths and exposures are the same numbers. Give one of each."
        )
    if (above := swapped_cells(grid, deaths, exposures)).any():
        raise DataError(
            f"{_both(top, bottom)}: deaths exceed exposures at {grid.name_cells(above)}. They look "
            "swapped, or are of different populations or units. Give deaths first and exposures "
            "second."
        )
    positive = deaths[deaths > 0]
    if top.key == "value" and not options.holds and (positive < 1).sum() > 0.8 * len(positive):
        raise DataError(
            f"{top.table.label} was taken for deaths, but its numbers are mostly below 1, as rates "
            "are. Pass holds='rates' or holds='deaths'."
        )


def _incomplete(parts: list[Part], top: Part | None, bottom: Part | None) -> DataError:
    table = (top or bottom or parts[0]).table
    if table.is_life_table:
        return _life_table(table)
    unknown = [part.table.label for part in parts if part.kind == "value"]
    if unknown and len(parts) > 1:
        return DataError(
            f"Cannot tell what {listing(unknown, 4, ' and ')} hold. Give two files, deaths and "
            "then exposures, or two sheets with sheet=('its deaths', 'its exposures')."
        )
    lacking = "deaths" if bottom else "exposure"
    if table.is_hmd:
        remedy = f"Give {'Deaths_1x1.txt or Mx_1x1.txt' if bottom else 'Exposures_1x1.txt'} too."
    elif "value" in table.kinds:
        remedy = "Give two tables: deaths, and then exposures."
    else:
        remedy = (
            f"Its columns are {name_columns(table.layout.header)}: name one with "
            f"columns={{{lacking!r}: 'its name'}}, or give a second file. {table.sheet.caveat}"
        )
    if top and top.kind in RATES:
        return DataError(
            f"{table.label} holds rates without exposures, which make a life table but not a "
            f"fit: read it with read_rates. A fit needs exposures. {remedy}".strip()
        )
    held = "exposures but no deaths" if bottom else "deaths but no exposures"
    if top is None and bottom is None:
        held, remedy = "only one table", f"{remedy} For rates alone, use read_rates."
    return DataError(f"{table.label} holds {held}. {remedy}".strip())


def _life_table(table: Table) -> DataError:
    return DataError(
        f"{table.label} is a life table: it has rates, but no observed deaths or exposures. Read "
        "it with read_rates; for a fit, use Deaths_1x1.txt and Exposures_1x1.txt or their like."
    )


def _both(top: Part, bottom: Part) -> str:
    return " and ".join(dict.fromkeys([top.table.label, bottom.table.label]))
