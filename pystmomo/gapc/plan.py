"""The options of a projection, checked against the fit before any engine sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pystmomo.checks import choice, spans
from pystmomo.data.grid import Grid
from pystmomo.errors import DataError
from pystmomo.gapc.cells import Cells, Offset, read_cells
from pystmomo.gapc.parameters import Coefficients
from pystmomo.projection.dynamics import require_history
from pystmomo.projection.processes import ARIMA, Process, RandomWalk
from pystmomo.projection.scenarios import check_horizon
from pystmomo.results import Array

JumpOff = Literal["fit", "actual"]
Period = Process | Sequence[Process]

RANDOM_WALK = RandomWalk()
COHORT_ARIMA = ARIMA(1, 1, 0)
NOT_FITTED = "The index processes could not be fitted"
FORCED = "The fit did not converge, and was projected with force=True."
TRY_SIMPLER = "Choose a simpler process, such as ARIMA(0, 1, 0), or a longer lookback."


@dataclass(frozen=True, eq=False)
class Plan:
    """How to project. Only the period indices together follow a `RandomWalk`."""

    horizon: int
    period: RandomWalk | tuple[Process, ...]
    cohort: Process
    jump_off: JumpOff
    offset: Array | None  # (age, projected year)
    known_years: int  # up to the last estimate; later fitted years are projected too
    known_cohorts: int
    period_steps: int
    cohort_steps: int
    notes: tuple[str, ...]


def make_plan(
    cells: Cells,
    p: Coefficients,
    horizon: int,
    period: Period,
    cohort: Process,
    jump_off: JumpOff,
    offset: Offset | None,
) -> Plan:
    """Check that the fit can be projected as asked. The plan's notes are due as warnings."""
    grid, horizon = cells.grid, check_horizon(horizon)
    require_consecutive_years(grid)
    age_parts = [part for part in (p.ax, *p.bx.T, p.b0x) if part is not None]
    if (empty := np.isnan(age_parts).any(axis=0)).any():
        raise DataError(
            f"Age {spans(grid.ages[empty])} had no weight in the fit, so it has no parameters to "
            "project. Fit other ages or more years, or group the ages with data.group_ages(5)."
        )
    notes = []
    if choice(jump_off, "jump_off", ("fit", "actual")) == "actual":
        actual_rates(cells)
        if not cells.has_weight("year")[-1]:
            notes.append(f"The projection jumps off from {grid.years[-1]}, which had no weight.")
    processes = _period_processes(period, p.kt.shape[1])
    cohort = _single(cohort, "cohort")
    years = np.asarray(~np.isnan(p.kt).any(axis=1))
    cohorts = np.ones(1, bool) if p.gc is None else ~np.isnan(p.gc)
    if p.kt.shape[1]:
        for process in [processes] if isinstance(processes, RandomWalk) else processes:
            require_history(process, years, "period index")
        notes += gap_notes(processes, grid, years)
    if p.gc is not None:
        require_history(cohort, cohorts, "cohort index")
    known_years, known_cohorts = (int(np.flatnonzero(k)[-1]) + 1 for k in (years, cohorts))
    return Plan(
        horizon,
        processes,
        cohort,
        jump_off,
        _future_offset(cells, offset, horizon, jump_off),
        known_years,
        known_cohorts,
        horizon + len(years) - known_years,
        horizon + len(cohorts) - known_cohorts,
        tuple(notes),
    )


def require_consecutive_years(grid: Grid) -> None:
    """Refuse years with gaps, which an index process would take for single steps."""
    if len(gaps := np.flatnonzero(np.diff(grid.years) != 1)):
        before, after = grid.years[gaps[0] : gaps[0] + 2]
        raise DataError(
            f"The fitted years have a gap, from {before} to {after}, which a projection would take "
            "for one year. Fit consecutive years, leaving some out with exclude_years= if need be."
        )


def actual_rates(cells: Cells) -> Array:
    """The crude rates of the last year, which must all be positive to jump off from."""
    grid, rates = cells.grid, cells.data.to_rates().values[:, -1]
    if (wrong := ~(rates > 0)).any():
        raise DataError(
            f"jump_off='actual' needs a positive rate at every age in {grid.years[-1]}, but it is "
            f"zero or missing at age {spans(grid.ages[wrong])}. Use jump_off='fit', or other ages."
        )
    return rates


def gap_notes(process: object, grid: Grid, known: Array) -> list[str]:
    """Say when a random walk's drift leaves out the change across years that have no estimate."""
    if not isinstance(process, RandomWalk) or process.gaps != "skip":
        return []
    window = slice(-(process.lookback or len(known)), None)
    years = grid.years[window][known[window]]
    if not len(years) or not len(gap := np.setdiff1d(np.arange(years[0], years[-1]), years)):
        return []
    note = (
        f"The drift leaves out the change across {spans(gap)}, which had no weight, as StMoMo's "
        "does. To count that change, pass period=RandomWalk(gaps='span')."
    )
    return [note]


def _period_processes(period: Period, terms: int) -> RandomWalk | tuple[Process, ...]:
    if isinstance(period, RandomWalk):
        return period
    given = list(period) if isinstance(period, list | tuple) else [period] * max(terms, 1)
    if terms and len(given) != terms:
        raise DataError(f"period lists {len(given)} processes, but the model has {terms} indices.")
    return tuple(_single(process, "period") for process in given)


def _single(process: object, name: str) -> Process:
    """The process of one index alone, for which a random walk is ARIMA(0, 1, 0), as in R."""
    if isinstance(process, RandomWalk):
        return ARIMA(0, 1, 0, lookback=process.lookback)
    if not isinstance(process, Process):
        raise DataError(
            f"{name} must be RandomWalk(), ARIMA(p, d, q) or AutoARIMA(), not {process!r}."
        )
    return process


def _future_offset(
    cells: Cells, offset: Offset | None, horizon: int, jump_off: str
) -> Array | None:
    future = cells.grid.following(horizon)
    if offset is None:
        if cells.offset is not None:
            raise DataError(
                f"The fit had an offset, so its projection needs one for {future.describe()}. "
                "Pass offset=, with 0 if you mean none."
            )
        return None
    values = read_cells(offset, future, "The future offset")
    if (wrong := ~np.isfinite(values)).any():
        raise DataError(f"The future offset is missing or infinite at {future.name_cells(wrong)}.")
    if (
        jump_off == "actual"
        and cells.offset is not None
        and not np.isfinite(cells.offset[:, -1]).all()
    ):
        raise DataError("jump_off='actual' needs the fit's offset at every age of its last year.")
    return values
