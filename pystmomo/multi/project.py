"""From fitted indices to a `Forecast` or `Scenarios` for each population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pystmomo import parallel
from pystmomo.checks import whole
from pystmomo.errors import ConvergenceError, ConvergenceWarning, DataWarning, warn
from pystmomo.gapc.engine import Workers
from pystmomo.gapc.plan import FORCED, NOT_FITTED, TRY_SIMPLER
from pystmomo.gapc.project import commonest, left_out
from pystmomo.multi import indices
from pystmomo.multi.indices import MultiPlan
from pystmomo.multi.parameters import MultiCoefficients
from pystmomo.multi.projections import Projections
from pystmomo.projection.basis import Basis, FittedIndex
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.predictor import Predictor
from pystmomo.projection.processes import AutoARIMA
from pystmomo.projection.scenarios import Scenarios, check_size
from pystmomo.results import Array

if TYPE_CHECKING:
    from pystmomo.multi.fit import MultiFit

# These sizes decide which random stream each path takes. Changing one changes seeded results.
_REPLICATES_A_BLOCK = 250
_PATHS_A_BLOCK = 4_000


def forecast(fit: MultiFit, plan: MultiPlan, level: tuple[float, ...]) -> Projections[Forecast]:
    """The central projection of each population."""
    notes = _announce(fit, plan)
    batch = [indices.driving_terms(fit, fit.coefficients)]
    dynamics = indices.fit_dynamics(plan, indices.history(plan, batch))
    if not dynamics.ok[0]:
        raise ConvergenceError(f"{NOT_FITTED}. {TRY_SIMPLER}")
    mean, sd = dynamics.mean(plan.steps), dynamics.sd(plan.steps)[0].T
    grid, result = fit.grid.following(plan.horizon), {}
    for name, i in fit._places.items():
        predictor = _predictor(batch, plan, i, mean)
        rates = predictor.rates(slice(None), *np.indices(grid.shape, sparse=True))[0]
        basis = _basis(fit, plan, i, list(dynamics.labels[0]), notes)
        result[name] = Forecast(
            grid, rates, "m", basis, predictor, tuple(sd[plan.series(i)]), level
        )
    return Projections(result)


def simulate(
    fit: MultiFit,
    replicates: Sequence[MultiCoefficients],
    plan: MultiPlan,
    n: int,
    seed: int | None,
    workers: Workers,
    notes: tuple[str, ...] = (),
) -> Projections[Scenarios]:
    """`n` joint paths from each replicate."""
    n, seed = whole(n, "n"), parallel.resolve_seed(seed)
    kept = (plan.steps + 1) * (len(plan.processes) + len(fit.cells) * len(plan.series(0)))
    check_size(n * len(replicates) * kept, "The simulated indices", "Ask for fewer paths or years.")
    notes += _announce(fit, plan)
    batch = [indices.driving_terms(fit, p) for p in replicates]
    past = indices.history(plan, batch)
    parts = parallel.blocks(len(batch), _REPLICATES_A_BLOCK)
    done = parallel.run(
        _simulate_block,
        [(past[part], plan, n, seed, part.start) for part in parts],
        **vars(workers),
        label="Simulation",
        total=n * len(batch),
        threads=not any(isinstance(process, AutoARIMA) for process in plan.processes),
    )
    paths, ok, labels = done[0] if len(done) == 1 else map(np.concatenate, zip(*done, strict=True))
    if not ok.all():
        notes += (left_out(~ok),)
        paths, labels, batch = paths[ok], labels[ok], [batch[j] for j in np.flatnonzero(ok)]
    paths = paths.reshape(-1, *paths.shape[2:])
    processes = [commonest(tuple(each)) for each in labels.T]
    grid, result = fit.grid.following(plan.horizon), {}
    for name, i in fit._places.items():
        basis = replace(_basis(fit, plan, i, processes, notes), seed=seed)
        result[name] = Scenarios(grid, _predictor(batch, plan, i, paths), "m", "m", basis)
    return Projections(result)


def _simulate_block(
    past: Array, plan: MultiPlan, n: int, seed: int, first: int
) -> tuple[Array, ...]:
    dynamics = indices.fit_dynamics(plan, past)
    rng = parallel.generator(seed, "joint paths", first)
    paths = np.empty((len(past), n, plan.steps, past.shape[2]))
    for part in parallel.blocks(n, _PATHS_A_BLOCK // len(past)):
        paths[:, part] = dynamics.simulate(rng, part.stop - part.start, plan.steps)
    return paths, dynamics.ok, dynamics.labels


def _announce(fit: MultiFit, plan: MultiPlan) -> tuple[str, ...]:
    """Warn of what the plan noted and of incoherence, and return the same as notes."""
    incoherent = indices.incoherence(fit, plan)
    for notes, category in (plan.notes, DataWarning), (incoherent, ConvergenceWarning):
        for note in notes:
            warn(note, category)
    return (*plan.notes, *incoherent, *[FORCED] * (not fit.converged))


def _predictor(
    batch: Sequence[MultiCoefficients], plan: MultiPlan, i: int, paths: Array
) -> Predictor:
    """Population `i`'s rates on paths of all the series, shaped (path, step, series)."""
    last = np.array([p.kt[i, plan.known_years - 1] for p in batch])
    kt = np.empty((len(paths), plan.steps + 1, last.shape[1]))
    kt[:, 0] = last.repeat(len(paths) // len(batch), axis=0)
    kt[:, 1:] = paths[:, :, plan.series(i)]
    ax, bx = np.array([p.ax[i] for p in batch]), np.array([p.bx[i] for p in batch])
    return Predictor("log", plan.horizon, ax, bx, kt, actual=plan.actual[i])


def _basis(
    fit: MultiFit, plan: MultiPlan, i: int, processes: list[str], notes: tuple[str, ...]
) -> Basis:
    data, years = fit.cells[i].data, slice(plan.known_years)
    past = indices.driving_terms(fit, fit.coefficients).kt[i, years]
    names = ["common"] * plan.common + ["specific"] * plan.specific
    period = tuple(
        FittedIndex(name, fit.grid.years[years], past[:, term], processes[series])
        for term, (name, series) in enumerate(zip(names, plan.series(i), strict=True))
    )
    name, versions = f"{fit.model.name}, {data.name}", dict(fit.versions)
    return Basis(
        name, data.to_rates(), period, None, plan.jump_off, fit.engine, versions, None, notes
    )
