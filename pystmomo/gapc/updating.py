"""Carrying a fit's cells and parameters over to other years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystmomo.data.grid import Grid
from pystmomo.data.mortality import MortalityData, require_data
from pystmomo.errors import DataError
from pystmomo.gapc.cells import Cells, Offset, exposed_for, prepare, read_cells
from pystmomo.gapc.parameters import Coefficients
from pystmomo.results import Array


def with_next_year(
    cells: Cells, axes: Sequence[str], later: MortalityData, offset: Offset | None
) -> Cells:
    """The cells with the next year of `later` added, weighted by the same rules."""
    data, weighting, year = cells.data, cells.weighting, cells.grid.following(1)
    added, notes = exposed_for(require_data(later).select(year.ages, year.years), cells.link)
    if not added.grid.same_ages(year):
        raise DataError(f"The new data ({later.grid.describe()}) must group ages as the fit's do.")
    died = np.column_stack([data.death_array, added.death_array])
    exposed = np.column_stack([data.exposure_array, added.exposure_array])
    if (offset is None) != (cells.offset is None):
        raise DataError("Give an offset for the new year if, and only if, the fit had one.")
    if offset is not None and cells.offset is not None:
        offset = np.column_stack([cells.offset, read_cells(offset, year, "offset")])
    if (given := weighting.weights) is not None:
        latest = given[:, given.any(axis=0)][:, -1]
        weighting = replace(weighting, weights=np.column_stack([given, latest]))
    grid = replace(cells.grid, years=np.append(cells.grid.years, year.years))
    data = data._with(grid=grid, death_array=died, exposure_array=exposed)
    longer = prepare(data, cells.link, axes, weighting, offset)
    return replace(longer, notes=(*notes, *longer.notes))


def carry_over(p: Coefficients, old: Grid, new: Grid) -> Coefficients:
    """Parameters as starting values on another grid. A missing one takes the nearest value."""

    def moved(values: Array, labels: str) -> Array:
        had, needs = getattr(old, labels), getattr(new, labels)
        known = np.isfinite(values).all(axis=1) if values.ndim == 2 else np.isfinite(values)
        if not known.any():
            raise DataError("start= has no finite parameters to start from.")
        return np.asarray(values[known][np.abs(had[known] - needs[:, None]).argmin(axis=1)])

    return Coefficients(
        None if p.ax is None else moved(p.ax, "ages"),
        moved(p.bx, "ages"),
        moved(p.kt, "years"),
        None if p.b0x is None else moved(p.b0x, "ages"),
        None if p.gc is None else moved(p.gc, "cohorts"),
    )
