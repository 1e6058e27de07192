"""The indices that a projection extends, their processes, and whether those are coherent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo.checks import choice, flag, listing, spans
from pystmomo.errors import ConvergenceError, DataError
from pystmomo.gapc.convergence import require_convergence
from pystmomo.gapc.plan import (
    NOT_FITTED,
    TRY_SIMPLER,
    JumpOff,
    actual_rates,
    gap_notes,
    require_consecutive_years,
)
from pystmomo.multi.parameters import MultiCoefficients
from pystmomo.projection.dynamics import Dynamics, estimate
from pystmomo.projection.processes import ARIMA, Process, RandomWalk
from pystmomo.projection.scenarios import check_horizon
from pystmomo.results import Array

if TYPE_CHECKING:
    from pystmomo.multi.fit import MultiFit

Specific = Process | Mapping[str, Process]

AR1 = ARIMA(1, 0, 0)


@dataclass(frozen=True, eq=False)
class MultiPlan:
    """How to project. The series are the common index, if any, and then each population's."""

    horizon: int
    common: bool
    specific: bool
    processes: tuple[Process, ...]
    correlated: bool
    jump_off: JumpOff
    actual: tuple[Array | None, ...]
    known_years: int  # up to the last estimate; later fitted years are projected too
    steps: int
    notes: tuple[str, ...]

    def series(self, population: int) -> list[int]:
        """The series that drive one population, in the order of its terms."""
        return [0] * self.common + [self.common + population] * self.specific


def driving_terms(fit: MultiFit, p: MultiCoefficients) -> MultiCoefficients:
    """The same predictor, with B(x) k(t, i) split into the mean of the k and the rest."""
    term = fit.model._terms[0]
    if term.shared_index or not term.shared_age:
        return p
    mean = np.broadcast_to(p.kt.mean(axis=0), p.kt.shape)
    return MultiCoefficients(p.ax, p.bx.repeat(2, axis=2), np.dstack([mean, p.kt - mean]))


def history(plan: MultiPlan, batch: Sequence[MultiCoefficients]) -> Array:
    """The series of each replicate's driving terms, shaped (replicate, year, series)."""
    kt = np.array([p.kt for p in batch])
    parts = [kt[:, 0, :, :1]] * plan.common + [kt[:, :, :, -1].transpose(0, 2, 1)] * plan.specific
    return np.concatenate(parts, axis=2)


def fit_dynamics(plan: MultiPlan, past: Array) -> Dynamics:
    """Estimate each series' process."""
    # An index that is zero throughout has no likelihood, and as a random walk it stays zero.
    still = np.asarray(~np.nan_to_num(past).any(axis=(0, 1)))
    processes = [RandomWalk() if zero else p for p, zero in zip(plan.processes, still, strict=True)]
    dynamics = estimate(processes, past)
    return dynamics.correlated() if plan.correlated and len(processes) > 1 else dynamics


def make_plan(
    fit: MultiFit,
    horizon: int,
    period: Process,
    specific: Specific,
    correlated: bool,
    jump_off: JumpOff,
    *,
    force: bool,
) -> MultiPlan:
    """Check that the fit can be projected as asked. The plan's notes are due as warnings."""
    require_convergence(fit.name, fit.converged, flag(force, "force"))
    grid, horizon, p = fit.grid, check_horizon(horizon), fit.coefficients
    require_consecutive_years(grid)
    known = np.asarray(np.isfinite(p.kt).all(axis=2))
    known_years = int(np.flatnonzero(known.any(axis=0)).max(initial=-1)) + 1
    notes, actual = [], []
    for i, cells in enumerate(fit.cells):
        name = cells.data.name
        if (empty := np.isnan(p.ax[i])).any():
            raise DataError(
                f"{name} had no weight at age {spans(grid.ages[empty])}, so it has no parameters "
                "to project. Fit other ages or more years, or group the ages."
            )
        if not known[i, known_years - 1]:
            raise DataError(
                f"{name} has no index in {grid.years[known_years - 1]}, where the others end, so "
                "the projection has no common start. Fit up to a year in which all have data."
            )
        if choice(jump_off, "jump_off", ("fit", "actual")) == "fit":
            continue
        try:
            actual.append(actual_rates(cells))
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
        if not cells.has_weight("year")[-1]:
            notes.append(f"{name} jumps off from {grid.years[-1]}, which had no weight.")

    common = fit.model._shares
    own = not fit.model._terms[-1].shared_index
    if specific != AR1 and not (common and own):
        raise DataError(f"{fit.model.name} has no specific indices: set its process with period=.")
    by_name = specific if isinstance(specific, Mapping) else dict.fromkeys(fit.names, specific)
    for name in by_name:
        choice(name, "Each key of specific", fit.names)
    # Without a common index, each population's own carries the trend.
    others = [by_name.get(each.data.name, AR1) if common else period for each in fit.cells]
    processes = (*[period] * common, *others * own)
    for process in processes:
        if not isinstance(process, Process):
            raise DataError(
                "period and specific must be RandomWalk(), ARIMA(p, d, q) or AutoARIMA(), "
                f"not {process!r}."
            )
    trend = np.isfinite(driving_terms(fit, p).kt[:, :, 0]).all(axis=0)
    notes += gap_notes(period, grid, np.asarray(trend))
    return MultiPlan(
        horizon,
        common,
        own,
        processes,
        flag(correlated, "correlated"),
        jump_off,
        tuple(actual or [None] * len(fit.cells)),
        known_years,
        horizon + len(grid.years) - known_years,
        tuple(notes),
    )


def fit_processes(fit: MultiFit, plan: MultiPlan) -> pd.DataFrame:
    """A row for each series, indexed by kind and population; see `MultiFit.processes`."""
    past = history(plan, [driving_terms(fit, fit.coefficients)])
    dynamics = fit_dynamics(plan, past)
    if not dynamics.ok[0]:
        raise ConvergenceError(f"{NOT_FITTED}. {TRY_SIMPLER}")
    slopes = np.array([_slope(*pair) for pair in zip(past[0].T, plan.processes, strict=True)])
    coherent = (dynamics.stationary[0] & ~(slopes >= 1)) | ~np.nan_to_num(past[0]).any(axis=0)
    if plan.common:  # its trend cancels from the ratios only if its age factor is shared too
        slopes[0], coherent[0] = np.nan, fit.model._terms[0].shared_age or dynamics.stationary[0, 0]
    values = dynamics.coefficients().pivot(index="series", columns="name", values="value")
    table = values.rename_axis(columns=None).assign(least_squares_ar1=slopes, coherent=coherent)
    table.insert(0, "process", dynamics.labels[0])
    rows = {("common", ""): 0} if plan.common else {}
    if plan.specific:
        rows |= {("specific", name): plan.common + i for name, i in fit._places.items()}
    labels = pd.MultiIndex.from_tuples(list(rows), names=["index", "population"])
    return table.iloc[list(rows.values())].set_index(labels)


def incoherence(fit: MultiFit, plan: MultiPlan) -> list[str]:
    """Why the ratios between the populations' projected rates cannot be relied on to settle."""
    if not plan.common:  # separate fits make no such promise
        return []
    table = fit_processes(fit, plan)
    table = table[~table["coherent"]]
    notes = []
    if ("common", "") in table.index:
        notes.append(
            f"{fit.model.name} is not coherent: each population follows the common index at its "
            "own pace, so their ratios never settle. Use LiLee or CoherentLeeCarter."
        )
        table = table.iloc[1:]
    trending = table["least_squares_ar1"] >= 1
    wandering = ~table["process"].str.match(r"ARIMA\(\d+,0,").astype(bool)
    if wandering.any():
        which = [
            f"{name} ({process})" for (_, name), process in table["process"][wandering].items()
        ]
        notes.append(
            f"The projection is not coherent: the specific index of {listing(which)} does not "
            "return to a mean, so the populations can drift apart without limit. For coherence "
            "use specific=ARIMA(1, 0, 0)."
        )
    if (forced := table["least_squares_ar1"][trending & ~wandering]).size:
        which = [f"{name} ({slope:.3f})" for (_, name), slope in forced.items()]
        notes.append(
            "The data are not coherent: the least-squares AR(1) coefficient is 1 or more for "
            f"{listing(which)}. The fitted process is held stationary, so the projection turns "
            "back a divergence that shows no sign of ending. Fit other years or another group, "
            "or let it go on with specific=RandomWalk()."
        )
    return notes


def _slope(series: Array, process: Process) -> float:
    """The least-squares slope of a series on its last value (Zhao et al. 2020, equation 23).

    An ARIMA's likelihood keeps its coefficient below 1 whatever the data, so it cannot show this.
    """
    series = series[-(process.lookback or len(series)) :]
    pairs = np.array([series[:-1], series[1:]])
    before, after = pairs[:, np.isfinite(pairs).all(axis=0)]
    if len(before) < 3 or not np.ptp(before):
        return np.nan
    before = before - before.mean()
    return float(before @ after / (before @ before))
