"""R's `StMoMoData` and `demogdata`, and the labels that every R object shares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pystmomo import bridge
from pystmomo.data.grid import Grid, read_frame
from pystmomo.data.labels import parse_age
from pystmomo.data.mortality import MortalityData
from pystmomo.data.rates import RateTable
from pystmomo.data.sexes import find_sex, population_name
from pystmomo.errors import DataError
from pystmomo.results import Array

Fields = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """What the user said of an R object that it cannot say itself."""

    sex: str | None = None
    open_age: bool = False


def shaped(values: Array | None, shape: tuple[int, ...], name: str) -> Array:
    """R's numbers, which come as one vector, in the shape that they must have."""
    if values is None or values.size != np.prod(shape):
        held = "is missing" if values is None else f"has {values.size:,} values"
        raise DataError(
            f"The R object is incomplete or was edited: its {name} {held}, where its labels "
            f"call for {' by '.join(map(str, shape))}. Make it again in R."
        )
    return np.ascontiguousarray(values.reshape(shape, order="F"))


def read_grid(fields: Fields, options: Options, *wider: Fields | None) -> Grid:
    """An object's ages and years, sorted. Those that it came from say how ages are grouped."""
    if fields.get("ages") is None or fields.get("years") is None:
        raise DataError("The R object has no ages or no years. Make it again in R.")
    grid = read_frame(pd.DataFrame(0.0, fields["ages"], fields["years"]), "The R object")[0]
    sources = [each for each in (fields, *wider) if each is not None]
    known = [
        Grid(extra["ages"], grid.years, extra["widths"], bool(extra["open_age"][0]))
        for each in sources
        if (extra := each.get("extra"))
    ]
    # Ages 60, 65 and 70 are not groups if they were picked from single ages.
    known += [read_grid(each, Options()) for each in reversed(sources[1:])]
    for whole in known:
        if np.isin(grid.ages, whole.ages).all():
            part = whole.take(whole.ages.searchsorted(grid.ages), np.arange(1))
            grid = replace(grid, widths=part.widths, open_age=part.open_age)
            break
    if options.open_age:
        return replace(grid, widths=np.append(grid.widths[:-1], 1), open_age=True)
    return grid


def read_name(data: Fields | None, options: Options) -> str:
    """The population's name, after checking that it is of the sex asked for."""
    label, series = ("" if data is None else data[key][0] for key in ("label", "series"))
    label, series = ("" if text == "unknown" else text for text in (label, series))
    sex = find_sex(series)
    if options.sex is not None and sex is not None and find_sex(options.sex) != sex:
        raise DataError(f"The R object holds only the series {series!r}, not {options.sex!r}.")
    return population_name(label, sex) if sex else ", ".join(filter(None, [label, series]))


def import_data(r_data: Any, options: Options) -> MortalityData:
    """A `StMoMoData`."""
    fields = bridge.call("exchange_read_data", r_data)
    grid = read_grid(fields, options)
    deaths, exposures = (_frame(fields, name, fields["ages"]) for name in ("Dxt", "Ext"))
    data = MortalityData(deaths, exposures, fields["type"][0], read_name(fields, options))
    return data.on_grid(grid, data.death_array, data.exposure_array, data.exposure_type, data.name)


def import_demography(r_data: Any, options: Options) -> MortalityData | RateTable:
    """One series of a `demogdata`; its rates alone if it has no populations."""
    held = bridge.call("exchange_demography_series", r_data)
    if held["type"] != ["mortality"] or not held["series"]:
        raise DataError(
            f"This demogdata is of type {held['type'][0]!r}, and holds no death rates. "
            "Pass one of type 'mortality'."
        )
    series = _choose_series(held["series"], options.sex)
    fields = bridge.call("exchange_read_demography", r_data, series)
    name = read_name({"label": fields["label"], "series": [series]}, Options())
    read_grid(fields, options)
    ages = _age_labels(fields)
    rates = _frame(fields, "rates", ages)
    if fields["exposures"] is None or np.isnan(fields["exposures"]).all():
        return RateTable(rates, "m", options.open_age, name)
    exposures = _frame(fields, "exposures", ages)
    return MortalityData(rates * exposures, exposures, "central", name, open_age=options.open_age)


def _frame(fields: Fields, name: str, ages: Any) -> pd.DataFrame:
    years = fields["years"]
    return pd.DataFrame(shaped(fields[name], (len(ages), len(years)), name), ages, years)


def _choose_series(held: list[str], sex: str | None) -> str:
    if sex is None:
        chosen = held
    else:
        wanted = find_sex(sex)
        chosen = (
            [sex] if sex in held else [each for each in held if wanted and find_sex(each) == wanted]
        )
    if len(chosen) != 1:
        problem = "Choose one" if sex is None else f"None is {sex!r}: choose one"
        raise DataError(
            f"This demogdata holds the series {', '.join(map(repr, held))}. {problem} with sex=."
        )
    return chosen[0]


def _age_labels(fields: Fields) -> Any:
    """The names of the rows, such as "1-4" and "110+", if they are those of the ages."""
    try:
        starts = [parse_age(label).start for label in fields["labels"] or ()]
    except DataError:
        return fields["ages"]
    return fields["labels"] if np.array_equal(starts, fields["ages"]) else fields["ages"]
