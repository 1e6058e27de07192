"""Bootstrapped parameters of several populations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo import bridge, parallel
from pystmomo.gapc.base import BaseBootstrap
from pystmomo.gapc.cells import Cells
from pystmomo.gapc.engine import Replicates, Resampling, Workers
from pystmomo.gapc.native.resample import draw
from pystmomo.gapc.parameters import Coefficients
from pystmomo.gapc.plan import RANDOM_WALK, JumpOff
from pystmomo.multi import figures, project
from pystmomo.multi.fit import MultiFit
from pystmomo.multi.indices import AR1, Specific, make_plan
from pystmomo.multi.parameters import MultiCoefficients
from pystmomo.multi.poisson import Engine
from pystmomo.multi.populations import stack
from pystmomo.multi.projections import Projections
from pystmomo.projection.processes import Process
from pystmomo.projection.scenarios import Scenarios, check_size
from pystmomo.results import Array, python_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES_A_BLOCK = 10  # decides each replicate's random stream, and so seeded results
_REPAYS_PROCESSES = 2_000_000  # cells to refit; starting workers takes as long as fewer do


@dataclass(frozen=True, eq=False, repr=False)
class MultiBootstrap(BaseBootstrap[MultiFit]):
    """Refits of a model of several populations to resampled deaths.

    `bootstrap[i]` is the fit of replicate `i`, with its resampled data. A replicate that did not
    converge is kept and flagged, but left out of plots and projections.

    >>> import pystmomo as ps
    >>> france = {sex: ps.load_example("france", sex) for sex in ("male", "female")}
    >>> fit = ps.CoherentLeeCarter().fit(france, ages="55:89", years="1970:2006")
    >>> fit.bootstrap(10, seed=1).simulate(5, horizon=25, seed=2)["female"].n
    50
    """

    fit: MultiFit
    replicates: Replicates  # arrays are (replicate, population, ...), in the order of `fit.cells`
    kind: str
    deaths: str
    seed: int
    engine: str
    versions: dict[str, str]

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter of each replicate.

        The columns are `replicate`, `parameter` (such as "common_kt"), `population` (empty for a
        common one), `label` (the age or year), `value` and `converged`.
        """
        parts = []
        for (name, population), (labels, values) in self._series().items():
            replicate, position = np.indices(values.shape).reshape(2, -1)
            columns = {"replicate": replicate, "parameter": name, "population": population}
            columns |= {"label": labels[position], "value": values.ravel()}
            parts.append(pd.DataFrame(columns | {"converged": self._flags[replicate]}))
        return pd.concat(parts, ignore_index=True)

    def simulate(
        self,
        n: int,
        horizon: int,
        *,
        seed: int | None = None,
        period: Process = RANDOM_WALK,
        specific: Specific = AR1,
        correlated: bool = True,
        jump_off: JumpOff = "fit",
        force: bool = False,
        n_jobs: int | None = -1,
        progress: bool | None = None,
    ) -> Projections[Scenarios]:
        """Simulate `n` joint futures from each converged replicate, as `MultiFit.simulate` does.

        Each replicate's index processes are fitted to its own indices. An "actual" jump-off is
        from the original data, and coherence is judged on the original fit.
        """
        plan = make_plan(self.fit, horizon, period, specific, correlated, jump_off, force=force)
        batch = [self._replicate(i) for i in np.flatnonzero(self._usable()).tolist()]
        self._warn_of_failures()
        workers = Workers(n_jobs, progress)
        return project.simulate(self.fit, batch, plan, n, seed, workers, self.notes)

    def plot(self, level: float | tuple[float, ...] = 0.95) -> Figure:
        """The parameters, with bands from the converged replicates."""
        usable = self._usable()
        draws = {key: values[usable] for key, (_, values) in self._series().items()}
        return figures.parameters(self.fit, draws, level)

    def _series(self) -> dict[tuple[str, str], tuple[pd.Index, Array]]:
        """Each parameter's labels, and its values shaped (replicate, label)."""
        fit, p, series = self.fit, self.replicates.coefficients, {}
        assert p.ax is not None
        for name, labels, cube in (
            ("ax", fit.ages, p.ax[..., None]),
            ("bx", fit.ages, p.bx),
            ("kt", fit.years, p.kt),
        ):
            if getattr(fit, f"common_{name}", None) is not None:
                series[f"common_{name}", ""] = labels, cube[:, 0, :, 0]
            if getattr(fit, name) is not None:
                series |= {
                    (name, who): (labels, cube[:, i, :, -1]) for who, i in fit._places.items()
                }
        return series

    def _replicate(self, i: int) -> MultiCoefficients:
        p = self.replicates.coefficients[i]
        assert p.ax is not None
        return MultiCoefficients(p.ax, p.bx, p.kt)

    def _refit(self, i: int) -> MultiFit:
        fit, samples = self.fit, self.replicates.deaths
        assert samples is not None
        cells = tuple(map(Cells.with_deaths, fit.cells, samples[i]))
        p, converged = self._replicate(i), bool(self._flags[i])
        return MultiFit(fit.model, fit.names, cells, p, converged, self.engine, dict(self.versions))

    def _remedy(self) -> str:
        cause = "a parameter" if self.fit.model._by_likelihood else "a cell"
        return (
            f"A sample of a small population can leave {cause} without deaths: group the ages, "
            "or use CoherentLeeCarter."
        )


def run_bootstrap(
    fit: MultiFit, engine: Engine, how: Resampling, workers: Workers
) -> MultiBootstrap:
    """Resample and refit, and judge each replicate as a single fit is judged."""
    size = how.n * len(fit.cells) * fit.cells[0].weights.size
    check_size(size, "The resampled deaths", "Ask for fewer replicates.")
    done = parallel.run(
        _refit_block,
        [(fit, engine, how, part) for part in parallel.blocks(how.n, _REPLICATES_A_BLOCK)],
        **vars(workers),
        label="Bootstrap",
        total=how.n,
        threads=engine == "native" and size < _REPAYS_PROCESSES,
    )
    ax, bx, kt, samples, flags = map(np.concatenate, zip(*done, strict=True))
    versions = python_versions() | (bridge.versions("gnm") if engine == "gnm" else {})
    replicates = Replicates(Coefficients(ax, bx, kt), flags, samples)
    result = MultiBootstrap(fit, replicates, how.kind, how.deaths, how.seed, engine, versions)
    result._warn_of_failures()
    return result


def _refit_block(fit: MultiFit, engine: Engine, how: Resampling, part: slice) -> tuple[Array, ...]:
    rng, n = parallel.generator(how.seed, "joint bootstrap", part.start), part.stop - part.start
    pairs = zip(fit.cells, fit._rates, strict=True)
    samples = np.stack([draw(rng, n, cells, rates, how) for cells, rates in pairs], axis=1)
    model, counts, start = fit.model, stack(fit.cells), fit.coefficients
    ax, bx, kt = (np.full((n, *each.shape), np.nan) for each in (start.ax, start.bx, start.kt))
    flags = np.zeros(n, dtype=bool)
    for j, deaths in enumerate(samples):
        if model._by_likelihood or not (deaths == 0).any():
            estimate = model._solve(fit.cells, counts._replace(deaths=deaths), engine, start)
            p, flags[j] = estimate.parameters, not model._diagnose(fit.cells, deaths, estimate)
            ax[j], bx[j], kt[j] = p.ax, p.bx, p.kt
    return ax, bx, kt, samples, flags
