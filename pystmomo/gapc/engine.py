"""What an engine must do, what it returns, and how one is chosen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from pystmomo import bridge
from pystmomo.checks import choice, whole
from pystmomo.errors import EngineWarning, RUnavailableError, warn
from pystmomo.gapc import likelihood
from pystmomo.gapc.cells import Cells
from pystmomo.gapc.parameters import Coefficients
from pystmomo.parallel import resolve_seed
from pystmomo.projection.predictor import inverse_link
from pystmomo.results import Array, Frozen

if TYPE_CHECKING:
    from pystmomo.gapc.model import Model
    from pystmomo.gapc.plan import Plan

EngineName = Literal["auto", "stmomo", "native"]


@dataclass(frozen=True, eq=False)
class Estimate(Frozen):
    """One fit, as an engine found it. Residuals are not scaled."""

    coefficients: Coefficients
    rates: Array
    residuals: Array
    loglik: float
    deviance: float
    npar: int
    converged: bool

    @classmethod
    def at(cls, p: Coefficients, cells: Cells, npar: int, converged: bool) -> Estimate:
        """Work out the rates, residuals and measures of fit that parameters give."""
        with np.errstate(all="ignore"):
            rates = inverse_link(p.predictor(cells.offset), cells.link)
            arguments = cells.with_rates(rates)
            residuals = likelihood.deviance_residuals(*arguments)
            loglik, deviance = (
                likelihood.log_likelihood(*arguments),
                likelihood.deviance(*arguments),
            )
        return cls(p, rates, residuals, float(loglik), float(deviance), npar, converged)


@dataclass(frozen=True, eq=False)
class Replicates(Frozen):
    """Bootstrap refits, with the deaths that each was fitted to. One that failed is all NaN."""

    coefficients: Coefficients
    converged: Array
    deaths: Array | None


@dataclass(frozen=True)
class Resampling:
    """How to draw bootstrap samples."""

    n: int
    kind: Literal["semiparametric", "residual"]
    deaths: Literal["observed", "fitted"]
    seed: int

    @classmethod
    def checked(cls, n: int, kind: str, deaths: str, seed: int | None) -> Resampling:
        """The options as a user gave them, with a seed drawn if there was none."""
        return cls(
            whole(n, "n"),
            choice(kind, "kind", ("semiparametric", "residual")),
            choice(deaths, "deaths", ("observed", "fitted")),
            resolve_seed(seed),
        )


@dataclass(frozen=True, eq=False)
class Indices:
    """Projected indices, each from the step after its last estimate.

    `processes` names the fitted process of each period index and then of the cohort index, for
    each replicate. Where a replicate's processes could not be fitted, its paths are NaN.
    """

    kt: Array  # (path, step, term)
    gc: Array | None  # (path, step)
    processes: list[list[str]]
    standard_errors: tuple[Array, ...] = ()  # of a forecast
    rates: Array | None = None  # of a forecast, if the engine made them itself
    estimates: tuple[dict[str, float], ...] = ()  # of a forecast: each process's coefficients
    covariance: Array | None = None  # of a forecast: that of a random walk's shocks

    @classmethod
    def concatenate(cls, parts: list[Indices]) -> Indices:
        """Join runs of simulated paths."""
        if len(parts) == 1:
            return parts[0]
        gc = [part.gc for part in parts if part.gc is not None]
        processes = [each for part in parts for each in part.processes]
        kt = np.concatenate([part.kt for part in parts])
        return cls(kt, np.concatenate(gc) if gc else None, processes)


@dataclass(frozen=True)
class Workers:
    """The user's `n_jobs` and `progress`."""

    n_jobs: int | None = -1
    progress: bool | None = None


class Engine(Protocol):
    """The four tasks that R or NumPy can do. Everything else is shared."""

    name: str

    def versions(self) -> dict[str, str]:
        """The software that does the work."""

    def fit(self, model: Model, cells: Cells, start: Coefficients | None) -> Estimate:
        """Maximise the likelihood, and apply the constraints."""

    def bootstrap(
        self, model: Model, cells: Cells, base: Estimate, how: Resampling, workers: Workers
    ) -> Replicates:
        """Resample the deaths, and refit to each sample."""

    def forecast(self, model: Model, cells: Cells, p: Coefficients, plan: Plan) -> Indices:
        """The expected indices of one fit."""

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


_fallback_announced = False


def choose_engine(name: str) -> Engine:
    """The engine of that name. Only "auto" falls back, and says so the first time."""
    global _fallback_announced
    if choice(name, "engine", ("auto", "stmomo", "native")) != "native":
        try:
            bridge.require("StMoMo", "gnm")
        except RUnavailableError as error:
            if name == "stmomo":
                raise
            if not _fallback_announced:
                warn(f"Using the native engine, since StMoMo cannot run. {error}", EngineWarning)
                _fallback_announced = True
        else:
            from pystmomo.gapc.stmomo import StMoMoEngine

            return StMoMoEngine()
    from pystmomo.gapc.native.engine import NativeEngine

    return NativeEngine()
