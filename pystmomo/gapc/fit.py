"""A fitted single-population model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo.checks import check_levels, choice, flag
from pystmomo.data.grid import Grid
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import DataError
from pystmomo.gapc import convergence, figures, likelihood, project
from pystmomo.gapc.base import BaseFit
from pystmomo.gapc.cells import Cells, Offset
from pystmomo.gapc.engine import EngineName, Estimate, Resampling, Workers, choose_engine
from pystmomo.gapc.parameters import Coefficients
from pystmomo.gapc.plan import COHORT_ARIMA, RANDOM_WALK, JumpOff, Period, Plan, make_plan
from pystmomo.gapc.updating import starting_from, with_next_year
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.processes import Process
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pystmomo.gapc.bootstrap import Bootstrap
    from pystmomo.gapc.model import Model

CONSTRAINT_LOST = (
    "This fit was loaded or imported without its constraint, which is code. "
    "To refit it, pass the model again as model=."
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """The result of `model.fit`. R's equivalent is `fitStMoMo`, whose names and numbers it keeps.

    A parameter is NaN where its age, year or cohort had no weight. Methods use the fit's own
    engine unless given another.
    """

    _internal = ("cells", "estimate", "start")

    model: Model
    cells: Cells
    estimate: Estimate
    engine: str
    versions: dict[str, str]
    start: Coefficients | None = None  # given by the user
    notes: tuple[str, ...] = ()

    @property
    def grid(self) -> Grid:  # type: ignore[override]
        """The fitted ages and years."""
        return self.cells.grid

    @property
    def name(self) -> str:
        """The model and the population."""
        return ", ".join(filter(None, [self.model.name, self.data.name]))

    @property
    def data(self) -> MortalityData:
        """The fitted window, with the exposures that the link needs."""
        return self.cells.data

    @property
    def weights(self) -> pd.DataFrame:
        """The weight that each cell had."""
        return self.grid.frame(self.cells.weights)

    @property
    def offset(self) -> pd.DataFrame | None:
        """The offset, if there was one."""
        return None if self.cells.offset is None else self.grid.frame(self.cells.offset)

    @property
    def clip(self) -> int:
        """The number of cohorts clipped at each end."""
        return self.cells.weighting.clip

    @property
    def ax(self) -> pd.Series | None:
        """The static age effect."""
        return self.estimate.coefficients.part("ax", self.grid)

    @property
    def bx(self) -> pd.DataFrame | None:
        """The age factors of the period indices, age by term."""
        return self.estimate.coefficients.part("bx", self.grid)

    @property
    def kt(self) -> pd.DataFrame | None:
        """The period indices, year by term: the transpose of StMoMo's."""
        return self.estimate.coefficients.part("kt", self.grid)

    @property
    def b0x(self) -> pd.Series | None:
        """The age factor of the cohort index."""
        return self.estimate.coefficients.part("b0x", self.grid)

    @property
    def gc(self) -> pd.Series | None:
        """The cohort index, by year of birth."""
        return self.estimate.coefficients.part("gc", self.grid)

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant."""
        return self.estimate.loglik

    @property
    def deviance(self) -> float:
        """StMoMo's deviance, which leaves out cells with no deaths."""
        return self.estimate.deviance

    @property
    def full_deviance(self) -> float:
        """The deviance over all weighted cells, as gnm and glm give it."""
        return float(likelihood.deviance(*self.cells.with_rates(self.estimate.rates), full=True))

    @property
    def npar(self) -> int:
        """The number of parameters that the data determine."""
        return self.estimate.npar

    @property
    def nobs(self) -> int:
        """The number of cells with weight."""
        return int(np.count_nonzero(self.cells.weights))

    @property
    def converged(self) -> bool:
        """Whether the search reached a maximum at finite parameters."""
        return self.estimate.converged

    def fitted(self, kind: Literal["rates", "deaths", "link"] = "rates") -> pd.DataFrame:
        """Fitted rates on the model's scale, expected deaths, or the predictor."""
        if choice(kind, "kind", ("rates", "deaths", "link")) == "link":
            return self.grid.frame(self.estimate.coefficients.predictor(self.cells.offset))
        exposures = self.data.exposure_array if kind == "deaths" else 1
        return self.grid.frame(self.estimate.rates * exposures)

    def residuals(self, *, scale: bool = True) -> pd.DataFrame:
        """Deviance residuals, divided by the root of the dispersion if `scale`."""
        return self.grid.frame(self._scaled(self.estimate.residuals, scale))

    def forecast(
        self,
        horizon: int,
        *,
        period: Period = RANDOM_WALK,
        cohort: Process = COHORT_ARIMA,
        jump_off: JumpOff = "fit",
        level: float | tuple[float, ...] = (0.8, 0.95),
        offset: Offset | None = None,
        force: bool = False,
        engine: EngineName | None = None,
    ) -> Forecast:
        """Project the rates `horizon` years ahead, with each index on its expected path.

        Parameters
        ----------
        period
            The process of the period indices, or a list with one for each. In R: `kt.method`,
            `kt.order`, `kt.include.constant` and `kt.lookback`.
        cohort
            The process of the cohort index. In R: the `gc.` options.
        jump_off
            "actual" scales each age's rates to continue from its observed rate in the last year.
            In R: `jumpchoice`.
        level
            The levels of the indices' prediction intervals.
        offset
            The offset of the projected years, which a fit with an offset needs.
        force
            Project even a fit that did not converge.
        """
        plan = self._plan(horizon, period, cohort, jump_off, offset, force)
        return project.forecast(
            self, choose_engine(engine or self.engine), plan, check_levels(level)
        )

    def processes(
        self,
        *,
        period: Period = RANDOM_WALK,
        cohort: Process = COHORT_ARIMA,
        engine: EngineName | None = None,
    ) -> pd.DataFrame:
        """The processes that `forecast` would fit, with their coefficients, a row for each index.

        `sigma2` is the variance of the yearly shock. Where a random walk joins several indices, a
        column for each gives the shocks' correlations. In R: `kt.f$model` and `gc.f$model`.
        """
        plan = self._plan(1, period, cohort, "fit", offset=0, force=True)
        return project.processes(self, choose_engine(engine or self.engine), plan)

    def simulate(
        self,
        n: int,
        horizon: int,
        *,
        seed: int | None = None,
        period: Period = RANDOM_WALK,
        cohort: Process = COHORT_ARIMA,
        jump_off: JumpOff = "fit",
        offset: Offset | None = None,
        force: bool = False,
        engine: EngineName | None = None,
        n_jobs: int | None = -1,
        progress: bool | None = None,
    ) -> Scenarios:
        """Simulate `n` paths of the indices, with the options of `forecast`.

        On the StMoMo engine, `seed=s` gives the paths that follow `set.seed(s)` in plain R.
        """
        plan = self._plan(horizon, period, cohort, jump_off, offset, force)
        batch, worker = self.estimate.coefficients[None], choose_engine(engine or self.engine)
        return project.simulate(self, batch, worker, plan, n, seed, Workers(n_jobs, progress))

    def bootstrap(
        self,
        n: int,
        kind: Literal["semiparametric", "residual"] = "semiparametric",
        *,
        deaths: Literal["observed", "fitted"] = "observed",
        seed: int | None = None,
        model: Model | None = None,
        force: bool = False,
        engine: EngineName | None = None,
        n_jobs: int | None = -1,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to `n` resampled sets of deaths, to measure the uncertainty of the parameters.

        Parameters
        ----------
        kind
            "semiparametric" draws Poisson or binomial deaths (Brouhns, Denuit and Van Keilegom
            2005); "residual" resamples deviance residuals (Koissi, Shapiro and Hognas 2006).
        deaths
            The mean of the semiparametric draws. In R: `deathType`.
        model
            The custom model of a fit that was loaded or imported without its constraint.
        n_jobs
            The number of workers, or -1 for all. It never changes the result.
        """
        from pystmomo.gapc.bootstrap import run_bootstrap

        how = Resampling.checked(n, kind, deaths, seed)
        convergence.require_convergence(self.name, self.converged, flag(force, "force"))
        if how.kind == "residual":
            self.residuals()  # refuses a fit so exact that it has none
        worker = choose_engine(engine or self.engine)
        return run_bootstrap(self._with_model(model), worker, how, Workers(n_jobs, progress))

    def refit(self, *, model: Model | None = None, engine: EngineName | None = None) -> Fit:
        """Fit afresh to the same cells and weights, as when checking one engine by the other."""
        return fit_cells(
            self._with_model(model).model, self.cells, engine or self.engine, self.start
        )

    def extend(
        self,
        data: MortalityData,
        *,
        offset: Offset | None = None,
        model: Model | None = None,
        engine: EngineName | None = None,
    ) -> Fit:
        """Refit with the next year of `data` added, starting from this fit.

        The new year takes the last year's weights, and clipping moves on by one cohort.
        """
        model = self._with_model(model).model
        cells = with_next_year(self.cells, model._structure(self.grid.ages).axes, data, offset)
        return fit_cells(model, cells, engine or self.engine, self)

    def summary(self) -> Summary:
        """The model, the measures of fit, and whatever was done to the data."""
        family, rate = ("Poisson", "log m") if self.cells.link == "log" else ("binomial", "logit q")
        family = family if self.model._by_likelihood else "least squares"
        deviance = f"{self.deviance:,.2f}"
        if (full := f"{self.full_deviance:,.2f}") != deviance:
            deviance += f" as StMoMo counts it; {full} with the cells that have no deaths"
        facts = {
            "Model": f"{rate}[x,t] = {self.model._structure(self.grid.ages).formula()} ({family})",
            "Covers": self.grid.describe(),
            **self.cells.weighting.facts(),
            "Cells": f"{self.nobs:,} of {self.cells.weights.size:,}",
            "Parameters": f"{self.npar:,}",
            "Log-likelihood": f"{self.loglik:,.2f}",
            "Deviance": deviance,
            "AIC": f"{self.aic:,.2f}",
            "BIC": f"{self.bic:,.2f}",
            "Converged": "yes" if self.converged else "NO",
            "Engine": self.engine,
        }
        return Summary(self.name, facts, (*self.cells.notes, *self.notes))

    def plot(self) -> Figure:
        """The estimated parameters, a panel each."""
        return figures.parameters(self)

    def plot_residuals(self, kind: Literal["heatmap", "scatter", "sign"] = "heatmap") -> Figure:
        """Scaled deviance residuals: by cell, against age, year and cohort, or just their signs."""
        return figures.residuals(self, choice(kind, "kind", ("heatmap", "scatter", "sign")))

    def _plan(
        self,
        horizon: int,
        period: Period,
        cohort: Process,
        jump_off: JumpOff,
        offset: Offset | None,
        force: bool,
    ) -> Plan:
        convergence.require_convergence(self.name, self.converged, flag(force, "force"))
        p = self.estimate.coefficients
        return make_plan(self.cells, p, horizon, period, cohort, jump_off, offset)

    def _with_model(self, model: Model | None) -> Fit:
        """The fit with a model that can be refitted, which must have the terms that it had."""
        ages = self.grid.ages
        if model is None:
            if self.model._constraint_lost:
                raise DataError(CONSTRAINT_LOST)
            return self
        if not hasattr(model, "_structure"):
            raise DataError(f"model= must be a model, such as GAPC(...), not {model!r}.")
        ours, theirs = self.model._structure(ages), model._structure(ages)
        if model.link != self.model.link or not ours.same_as(theirs):
            raise DataError(
                f"model= must be the model of this fit, {self.model.link} rate = {ours.formula()} "
                f"with the same age functions, but is {model.link} rate = {theirs.formula()}."
            )
        return replace(self, model=model._on_ages(ages))

    def _headline(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"{self.name}, {self.grid.describe()}, BIC {self.bic:,.1f}, {self.engine}{state}"


def fit_cells(model: Model, cells: Cells, engine: str, start: Fit | Coefficients | None) -> Fit:
    """Fit prepared cells on an engine, and judge the result."""
    model._check(cells)
    worker = choose_engine(engine)
    if start is not None and not isinstance(start, Coefficients):
        start = starting_from(start if isinstance(start, Fit) else None, model, cells)
    unaided = "" if start is None else " Without start=, the search may do better."
    estimate, notes = convergence.judge(model, cells, worker.fit(model, cells, start), unaided)
    return Fit(model, cells, estimate, worker.name, worker.versions(), start, notes)
