"""From an engine's projected indices to a `Forecast` or `Scenarios`."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo.checks import count, spans, whole
from pystmomo.errors import ConvergenceError, ConvergenceWarning, DataWarning, warn
from pystmomo.gapc.engine import Engine, Indices, Workers
from pystmomo.gapc.parameters import Coefficients
from pystmomo.gapc.plan import FORCED, NOT_FITTED, TRY_SIMPLER, Plan, actual_rates
from pystmomo.parallel import resolve_seed
from pystmomo.projection.basis import Basis, FittedIndex
from pystmomo.projection.dynamics import estimate
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.predictor import Predictor
from pystmomo.projection.scenarios import Scenarios, check_size
from pystmomo.results import Array

if TYPE_CHECKING:
    from pystmomo.gapc.fit import Fit


def forecast(fit: Fit, engine: Engine, plan: Plan, level: tuple[float, ...]) -> Forecast:
    """The central projection of a fit."""
    p, grid = fit.estimate.coefficients, fit.grid.following(plan.horizon)
    indices = _expected(fit, engine, plan)
    predictor, notes = join_indices(fit, p[None], plan, indices)
    rates = predictor.rates(slice(None), *np.indices(grid.shape, sparse=True))[0]
    if indices.rates is not None and np.isfinite(indices.rates).all():
        rates = indices.rates if fit.cells.link == "log" else np.minimum(indices.rates, 1)
    basis = make_basis(fit, engine, plan, indices.processes, notes)
    return Forecast(grid, rates, fit.cells.scale, basis, predictor, indices.standard_errors, level)


def processes(fit: Fit, engine: Engine, plan: Plan) -> pd.DataFrame:
    """The table of `Fit.processes`."""
    indices = _expected(fit, engine, plan)
    for note in plan.notes:
        warn(note, DataWarning)
    terms = [f"kt[{term + 1}]" for term in range(indices.kt.shape[2])]
    labels = pd.Index(terms + ["gc"] * (indices.gc is not None), name="index")
    table = pd.DataFrame(list(indices.estimates), labels).sort_index(axis=1)
    table.insert(0, "process", indices.processes[0])
    if indices.covariance is None or len(terms) < 2:
        return table
    sd = np.sqrt(indices.covariance.diagonal())
    scale = np.where(sd > 0, sd, np.nan)
    names = [f"correlation_{term}" for term in terms]
    return table.join(pd.DataFrame(indices.covariance / scale / scale[:, None], terms, names))


def _expected(fit: Fit, engine: Engine, plan: Plan) -> Indices:
    indices = engine.forecast(fit.model, fit.cells, fit.estimate.coefficients, plan)
    if _failed(indices, 1).any():
        raise ConvergenceError(f"{NOT_FITTED}. {TRY_SIMPLER}")
    return indices


def simulate(
    fit: Fit,
    batch: Coefficients,
    engine: Engine,
    plan: Plan,
    n: int,
    seed: int | None,
    workers: Workers,
    notes: tuple[str, ...] = (),
) -> Scenarios:
    """`n` paths from each replicate of a batch."""
    n, seed, replicates = whole(n, "n"), resolve_seed(seed), len(batch.bx)
    kept = (plan.period_steps + 1) * batch.kt.shape[2]
    kept += 0 if batch.gc is None else plan.cohort_steps + batch.bx.shape[1]
    check_size(n * replicates * kept, "The simulated indices", "Ask for fewer paths or years.")
    indices = engine.simulate(fit.model, fit.cells, batch, plan, n, seed, workers)
    if (failed := _failed(indices, replicates)).any():
        paths, batch, notes = np.repeat(~failed, n), batch[~failed], (*notes, left_out(failed))
        names = [each for each, bad in zip(indices.processes, failed, strict=True) if not bad]
        indices = Indices(
            indices.kt[paths], None if indices.gc is None else indices.gc[paths], names
        )
    predictor, filled = join_indices(fit, batch, plan, indices)
    basis = replace(make_basis(fit, engine, plan, indices.processes, filled + notes), seed=seed)
    return Scenarios(
        fit.grid.following(plan.horizon), predictor, fit.cells.scale, fit.cells.scale, basis
    )


def join_indices(
    fit: Fit, batch: Coefficients, plan: Plan, indices: Indices
) -> tuple[Predictor, tuple[str, ...]]:
    """Join fitted and projected indices, and warn of what the plan noted or had to be filled."""
    cells, n_ages = fit.cells, len(fit.grid.ages)
    each = len(indices.kt) // len(batch.bx)
    notes = plan.notes
    last = batch.kt[:, plan.known_years - 1 : plan.known_years]
    kt = np.concatenate([last.repeat(each, axis=0), indices.kt], axis=1)
    gc = None
    if batch.gc is not None and indices.gc is not None:
        first = batch.gc.shape[1] - n_ages  # the cohort at the oldest age in the last fitted year
        past = batch.gc[:, first : plan.known_cohorts]
        needed = slice(0 if plan.jump_off == "actual" else 1, None)
        if (gaps := np.isnan(past[0, needed])).any():
            past = estimate(plan.cohort, batch.gc[:, :, None]).filled[
                :, first : plan.known_cohorts, 0
            ]
            if np.isnan(past).any():
                raise ConvergenceError(f"{NOT_FITTED}. {TRY_SIMPLER}")
            born = fit.grid.cohorts[first : plan.known_cohorts][needed][gaps]
            note = (
                f"Cohort {spans(born)} had no weight in the fit but is still alive, so it takes "
                "its expected value under the cohort process, given the other cohorts."
            )
            notes += (note,)
        gc = np.concatenate([past.repeat(each, axis=0), indices.gc], axis=1)
    offset = None
    if plan.offset is not None:
        before = np.zeros(n_ages) if cells.offset is None else cells.offset[:, -1]
        offset = np.column_stack([before, plan.offset])
    for note in notes:
        warn(note, DataWarning)
    ax = np.zeros(batch.bx.shape[:2]) if batch.ax is None else batch.ax
    actual = actual_rates(cells) if plan.jump_off == "actual" else None
    return Predictor(
        cells.link, plan.horizon, ax, batch.bx, kt, batch.b0x, gc, offset, actual
    ), notes


def make_basis(
    fit: Fit, engine: Engine, plan: Plan, processes: list[list[str]], notes: tuple[str, ...]
) -> Basis:
    """Record what a projection of `fit` rests on."""
    p, grid = fit.estimate.coefficients, fit.grid
    names = [commonest(each) for each in zip(*processes, strict=True)]
    years = slice(plan.known_years)
    period = tuple(
        FittedIndex(term + 1, grid.years[years], p.kt[years, term], names[term])
        for term in range(p.kt.shape[1])
    )
    cohorts = slice(plan.known_cohorts)
    cohort = (
        None if p.gc is None else FittedIndex("gc", grid.cohorts[cohorts], p.gc[cohorts], names[-1])
    )
    if not fit.converged:
        notes += (FORCED,)
    observed = fit.data.to_rates()
    return Basis(
        fit.name,
        observed,
        period,
        cohort,
        plan.jump_off,
        engine.name,
        engine.versions(),
        None,
        notes,
    )


def left_out(failed: Array) -> str:
    """Warn of the replicates whose processes could not be fitted, and stop if that is all."""
    if failed.all():
        raise ConvergenceError(f"{NOT_FITTED}. {TRY_SIMPLER}")
    note = f"{NOT_FITTED} to {count(failed.sum(), 'replicate')}, which are left out."
    warn(f"{note} {TRY_SIMPLER}", ConvergenceWarning)
    return note


def commonest(names: tuple[str, ...]) -> str:
    """Name the process of one index over the replicates, which may each have chosen their own."""
    name, times = Counter(names).most_common(1)[0]
    return name if times == len(names) else f"{name} in {times:,} of {len(names):,} replicates"


def _failed(indices: Indices, replicates: int) -> Array:
    """The replicates whose first path is not finite."""
    first = slice(None, None, len(indices.kt) // replicates)
    sound = np.isfinite(indices.kt[first]).all(axis=(1, 2))
    if indices.gc is not None:
        sound &= np.isfinite(indices.gc[first]).all(axis=1)
    return np.asarray(~sound)
