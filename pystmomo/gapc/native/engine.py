"""The four tasks of an engine, done without R."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from pystmomo import parallel
from pystmomo.gapc.cells import Cells
from pystmomo.gapc.convergence import parameter_count
from pystmomo.gapc.engine import Estimate, Indices, Replicates, Resampling, Workers
from pystmomo.gapc.native import resample
from pystmomo.gapc.native.refit import inverse_information, refit
from pystmomo.gapc.native.search import search, starting_values
from pystmomo.gapc.native.sweeps import sweep_until_still
from pystmomo.gapc.native.translate import make_problem, to_coefficients, to_theta
from pystmomo.gapc.parameters import Coefficients, Structure
from pystmomo.gapc.plan import Plan
from pystmomo.projection.dynamics import Dynamics, estimate
from pystmomo.projection.processes import AutoARIMA, RandomWalk
from pystmomo.results import Array, python_versions

if TYPE_CHECKING:
    from pystmomo.gapc.model import Model

# These sizes decide which random stream each replicate and path takes. Changing one changes
# seeded results.
_CELLS_A_BLOCK = 60_000
_REPLICATES_A_BLOCK = 250
_PATHS_A_BLOCK = 4_000


class OwnEstimator(ABC):
    """A model that is not fitted by likelihood, and so brings its own fit and bootstrap."""

    @abstractmethod
    def _own_fit(self, cells: Cells) -> Estimate:
        """The constrained estimates."""

    @abstractmethod
    def _own_bootstrap(
        self, cells: Cells, base: Estimate, how: Resampling, workers: Workers
    ) -> Replicates:
        """The same for each resample."""


class NativeEngine:
    """Fits by Newton's method on marginal sums, and works on many replicates at once."""

    name = "native"

    def versions(self) -> dict[str, str]:
        """The software that does the work."""
        return python_versions()

    def fit(self, model: Model, cells: Cells, start: Coefficients | None) -> Estimate:
        """Maximise the likelihood, and apply the constraints."""
        if isinstance(model, OwnEstimator):
            return model._own_fit(cells)
        structure, batch = model._structure(cells.grid.ages), start[None] if start else None
        problem = make_problem(structure, cells)
        with parallel.one_blas_thread:
            if model._approximate:
                theta = to_theta(problem.layout, batch or starting_values(structure, cells))
                theta, (converged,) = sweep_until_still(problem, theta, cells)
                npar = parameter_count(structure, cells) - (model._redundant() or 0)
            else:
                solution = search(structure, cells, problem, batch)
                theta, converged, npar = solution.theta, solution.converged, solution.rank
        p = _constrained(model, to_coefficients(problem.layout, theta, cells), cells)
        return Estimate.at(p[0], cells, npar, bool(converged))

    def bootstrap(
        self, model: Model, cells: Cells, base: Estimate, how: Resampling, workers: Workers
    ) -> Replicates:
        """Resample the deaths, and refit to each sample."""
        if isinstance(model, OwnEstimator):
            return model._own_bootstrap(cells, base, how, workers)
        structure = model._structure(cells.grid.ages)
        problem = make_problem(structure, cells)
        start = to_theta(problem.layout, base.coefficients[None])
        with parallel.one_blas_thread:
            inverse = None if model._approximate else inverse_information(problem, start, base.npar)
        parts = parallel.blocks(how.n, min(_CELLS_A_BLOCK // cells.weights.size, 100))
        done = parallel.run(
            _bootstrap_block,
            [(structure, cells, base, how, start, inverse, part) for part in parts],
            **vars(workers),
            label="Bootstrap",
            total=how.n,
            # Refits that need the full solver spend their time in Python, where threads only queue.
            threads=structure.linear or structure.cohort is None or how.n < 200,
        )
        theta, converged, deaths = map(np.concatenate, zip(*done, strict=True))
        p = _constrained(model, to_coefficients(problem.layout, theta, cells), cells)
        return Replicates(p, converged, deaths)

    def forecast(self, model: Model, cells: Cells, p: Coefficients, plan: Plan) -> Indices:
        """The expected indices of one fit."""
        period, cohort = _dynamics(p[None], plan)
        kt, gc, errors = np.empty((1, plan.period_steps, 0)), None, []
        if period is not None:
            kt, errors = period.mean(plan.period_steps), list(period.sd(plan.period_steps)[0].T)
        if cohort is not None:
            gc = cohort.mean(plan.cohort_steps)[:, :, 0]
            errors.append(cohort.sd(plan.cohort_steps)[0, :, 0])
        estimates = tuple(
            values for each in (period, cohort) if each is not None for values in each.estimates()
        )
        walk = period.covariance[0] if period and isinstance(plan.period, RandomWalk) else None
        return Indices(kt, gc, _names(period, cohort, 1), tuple(errors), None, estimates, walk)

    def simulate(
        self,
        model: Model,
        cells: Cells,
        batch: Coefficients,
        plan: Plan,
        n: int,
        seed: int,
        workers: Workers,
    ) -> Indices:
        """`n` paths of the indices for each replicate in turn."""
        parts = parallel.blocks(len(batch.bx), _REPLICATES_A_BLOCK)
        processes = (plan.cohort, *(() if isinstance(plan.period, RandomWalk) else plan.period))
        done = parallel.run(
            _simulate_block,
            [(batch[part], plan, n, seed, part.start) for part in parts],
            **vars(workers),
            label="Simulation",
            total=n * len(batch.bx),
            threads=not any(isinstance(process, AutoARIMA) for process in processes),
        )
        return Indices.concatenate(done)


def _constrained(model: Model, batch: Coefficients, cells: Cells) -> Coefficients:
    with np.errstate(all="ignore"):  # a search that ran away is reported as not converged
        return model._constrain(batch, cells)


def _bootstrap_block(
    structure: Structure,
    cells: Cells,
    base: Estimate,
    how: Resampling,
    start: Array,
    inverse: Array | None,
    part: slice,
) -> tuple[Array, Array, Array]:
    rng, n = parallel.generator(how.seed, "bootstrap", part.start), part.stop - part.start
    deaths = resample.draw(rng, n, cells, base.rates, how)
    problem = make_problem(structure, cells, deaths)
    if inverse is None:
        return *sweep_until_still(problem, start.repeat(n, axis=0), cells), deaths
    return *refit(problem, start, inverse), deaths


def _dynamics(batch: Coefficients, plan: Plan) -> tuple[Dynamics | None, Dynamics | None]:
    period = estimate(plan.period, batch.kt) if batch.kt.shape[2] else None
    return period, None if batch.gc is None else estimate(plan.cohort, batch.gc[:, :, None])


def _names(period: Dynamics | None, cohort: Dynamics | None, replicates: int) -> list[list[str]]:
    labels = [each.labels for each in (period, cohort) if each is not None]
    return list(np.hstack([np.empty((replicates, 0), dtype=object), *labels]).tolist())


def _simulate_block(batch: Coefficients, plan: Plan, n: int, seed: int, first: int) -> Indices:
    period, cohort = _dynamics(batch, plan)
    replicates = len(batch.bx)

    def paths(dynamics: Dynamics | None, steps: int, purpose: str) -> Array:
        series = 0 if dynamics is None else dynamics.covariance.shape[1]
        values = np.empty((replicates, n, steps, series))
        if dynamics is not None:
            rng = parallel.generator(seed, purpose, first)
            for part in parallel.blocks(n, _PATHS_A_BLOCK // replicates):
                values[:, part] = dynamics.simulate(rng, part.stop - part.start, steps)
        return values.reshape(replicates * n, steps, series)

    gc = None if cohort is None else paths(cohort, plan.cohort_steps, "cohort paths")[:, :, 0]
    return Indices(
        paths(period, plan.period_steps, "period paths"), gc, _names(period, cohort, replicates)
    )
