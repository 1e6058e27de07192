"""Carrying a fit's cells and parameters over to other years, or to a richer model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pystmomo.data.grid import Grid
from pystmomo.data.mortality import MortalityData, require_data
from pystmomo.errors import DataError
from pystmomo.gapc.cells import Cells, Offset, exposed_for, prepare, read_cells
from pystmomo.gapc.native.search import starting_values
from pystmomo.gapc.parameters import Coefficients, is_free
from pystmomo.parallel import one_blas_thread
from pystmomo.results import Array

if TYPE_CHECKING:
    from pystmomo.gapc.fit import Fit
    from pystmomo.gapc.model import Model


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


def starting_from(earlier: Fit | None, model: Model, cells: Cells) -> Coefficients:
    """An earlier fit's parameters. Its cohort term may be simpler than the model's, or absent."""
    ages = cells.grid.ages
    ours = model._structure(ages)
    if earlier is not None and np.array_equal(earlier.grid.ages, ages):
        theirs = earlier.model._structure(ages)
        p = _carry_over(earlier.estimate.coefficients, earlier.grid, cells.grid)
        if theirs.same_as(replace(ours, cohort=None)) and ours.cohort is not None:
            with one_blas_thread:
                own = starting_values(ours, cells)[0]
            # A linear model's own start splits the trend between g and k in its own way.
            assert own.gc is not None
            return replace(p, b0x=own.b0x, gc=own.gc * is_free(ours.cohort))
        if theirs.same_as(replace(ours, cohort=theirs.cohort) if is_free(ours.cohort) else ours):
            return p
    raise DataError(
        "start= must be a fit on the same ages, of a model with the same terms, or with those "
        "less the cohort term."
    )


def _carry_over(p: Coefficients, old: Grid, new: Grid) -> Coefficients:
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
