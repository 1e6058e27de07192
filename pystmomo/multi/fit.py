"""A fitted model of several populations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo.checks import check_levels, choice, flag, listing
from pystmomo.data.grid import Grid
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import DataError
from pystmomo.gapc import likelihood
from pystmomo.gapc.base import BaseFit
from pystmomo.gapc.cells import Cells
from pystmomo.gapc.convergence import require_convergence
from pystmomo.gapc.engine import Resampling, Workers
from pystmomo.gapc.plan import RANDOM_WALK, JumpOff
from pystmomo.multi import figures, measures, project
from pystmomo.multi.indices import AR1, Specific, fit_processes, make_plan
from pystmomo.multi.parameters import MultiCoefficients, count_parameters
from pystmomo.multi.populations import stack
from pystmomo.multi.projections import Projections
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.processes import Process
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pystmomo.multi.bootstrap import MultiBootstrap
    from pystmomo.multi.model import EngineName, MultiModel


@dataclass(frozen=True, eq=False, repr=False)
class MultiFit(BaseFit):
    """The result of fitting a model to several populations.

    Tables have a column for each population, and dicts an entry, in the order given. A part that
    the model lacks is None, and a parameter whose age or year had no weight is NaN. The likelihood
    of a least-squares fit is the Poisson one at its estimates, which do not maximise it.
    """

    _internal = ("cells", "coefficients")

    model: MultiModel
    names: tuple[str, ...]
    cells: tuple[Cells, ...]  # sorted by content, like the first axis of `coefficients`
    coefficients: MultiCoefficients
    converged: bool
    engine: str
    versions: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def grid(self) -> Grid:  # type: ignore[override]
        """The fitted ages and years."""
        return self.cells[0].grid

    @property
    def name(self) -> str:
        """The model and the populations."""
        return f"{self.model.name}: {listing(list(self.names), 4)}"

    @property
    def data(self) -> dict[str, MortalityData]:
        """The fitted windows, with central exposures."""
        return {name: self.cells[i].data for name, i in self._places.items()}

    @property
    def weights(self) -> dict[str, pd.DataFrame]:
        """The weight that each cell had."""
        return self._tables(stack(self.cells).weights)

    @property
    def ax(self) -> pd.DataFrame:
        """The static age effects."""
        return self._columns(self.coefficients.ax, self.ages)

    @property
    def common_bx(self) -> pd.Series | None:
        """B(x), the age factor that the populations share."""
        if not self.model._terms[0].shared_age:
            return None
        return pd.Series(self.coefficients.bx[0, :, 0].copy(), self.ages, name="common_bx")

    @property
    def common_kt(self) -> pd.Series | None:
        """K(t), the index that the populations share."""
        if not self.model._terms[0].shared_index:
            return None
        return pd.Series(self.coefficients.kt[0, :, 0].copy(), self.years, name="common_kt")

    @property
    def bx(self) -> pd.DataFrame | None:
        """b(x, i), the populations' own age factors."""
        shared = self.model._terms[-1].shared_age
        return None if shared else self._columns(self.coefficients.bx[:, :, -1], self.ages)

    @property
    def kt(self) -> pd.DataFrame | None:
        """k(t, i), the populations' own indices."""
        shared = self.model._terms[-1].shared_index
        return None if shared else self._columns(self.coefficients.kt[:, :, -1], self.years)

    @property
    def loglik(self) -> float:
        """The Poisson log-likelihood, with its constant."""
        return float(likelihood.log_likelihood(*self._arguments).sum())

    @property
    def deviance(self) -> float:
        """The deviance as StMoMo counts it, which leaves out cells with no deaths."""
        return float(likelihood.deviance(*self._arguments).sum())

    @property
    def full_deviance(self) -> float:
        """The deviance over all weighted cells, as gnm gives it."""
        return float(likelihood.deviance(*self._arguments, full=True).sum())

    @property
    def npar(self) -> int:
        """The number of parameters, less the constraints."""
        return round(float(self._parameter_shares.sum()))

    @property
    def nobs(self) -> int:
        """The number of cells with weight."""
        return sum(int(np.count_nonzero(each.weights)) for each in self.cells)

    @property
    def by_population(self) -> pd.DataFrame:
        """Each population's part of `loglik`, `npar`, `nobs`, `aic` and `bic`.

        Shared parameters are divided equally, so each column adds up to the fit's figure.
        """
        loglik, npar = likelihood.log_likelihood(*self._arguments), self._parameter_shares
        nobs = [np.count_nonzero(each.weights) for each in self.cells]
        criteria = {"aic": 2 * npar - 2 * loglik, "bic": npar * math.log(self.nobs) - 2 * loglik}
        return self._rows({"loglik": loglik, "npar": npar, "nobs": nobs, **criteria})

    def fitted(self, kind: Literal["rates", "deaths", "link"] = "rates") -> dict[str, pd.DataFrame]:
        """Fitted central rates, expected deaths, or log rates."""
        if choice(kind, "kind", ("rates", "deaths", "link")) == "link":
            return self._tables(self.coefficients.log_rates())
        return self._tables(self._rates * (stack(self.cells).exposures if kind == "deaths" else 1))

    def residuals(self, *, scale: bool = True) -> dict[str, pd.DataFrame]:
        """Deviance residuals, divided by the root of the pooled dispersion if `scale`."""
        return self._tables(self._scaled(likelihood.deviance_residuals(*self._arguments), scale))

    def explained(self, measure: Literal["variance", "deviance"] | None = None) -> pd.DataFrame:
        """The shares of each population's change over time that the model's parts explain.

        `common` and `total` are Li and Lee's R(C) and R(AC), and `specific` is their difference.
        Where only one factor of a product is shared, the common part is the product's mean over
        the populations. `measure` is the "variance" of the log rates or, by default if a cell has
        no deaths, the "deviance"; it names the columns' axis.
        """
        choice(measure, "measure", (None, "variance", "deviance"))
        counts, p = stack(self.cells), self.coefficients
        zeros = ((counts.deaths == 0) & (counts.weights > 0)).any()
        if zeros and measure == "variance":
            raise DataError("Cells without deaths have no log rate: use measure='deviance'.")
        chosen = measure or ("deviance" if zeros else "variance")
        first = np.ma.masked_invalid(p.part(0))
        common = first.mean(axis=0).filled(0) * self.model._shares
        left = np.array(
            [
                [
                    measures.unexplained(cells, change, chosen)
                    for change in (0 * common, common, full)
                ]
                for cells, full in zip(self.cells, p.log_rates(), strict=True)
            ]
        )
        shared, total = 1 - left[:, 1:].T / np.where(left[:, 0] > 0, left[:, 0], np.nan)
        table = self._rows({"common": shared, "specific": total - shared, "total": total})
        return table.rename_axis(columns=chosen)

    def mape(self, periods: measures.Periods = 5) -> pd.DataFrame:
        """Mean absolute percentage errors of the fitted rates, as fractions.

        `periods` is a number of years, or a list such as ["1995:2000", "2001:2005"]. There is a
        row for each population, a column for each period, and the column "all" for them together.
        """
        fitted = {name: (self.cells[i], self._rates[i]) for name, i in self._places.items()}
        return measures.mape(fitted, periods)

    def processes(self, *, period: Process = RANDOM_WALK, specific: Specific = AR1) -> pd.DataFrame:
        """The processes that `forecast` would fit, with their coefficients, a row for each index.

        `least_squares_ar1` is a specific index's slope on its last value. `coherent` is false for
        an index that lets the populations drift apart, or shows no sign of returning to a mean.
        """
        plan = make_plan(self, 1, period, specific, False, "fit", force=True)
        return fit_processes(self, plan)

    def forecast(
        self,
        horizon: int,
        *,
        period: Process = RANDOM_WALK,
        specific: Specific = AR1,
        jump_off: JumpOff = "fit",
        level: float | tuple[float, ...] = (0.8, 0.95),
        force: bool = False,
    ) -> Projections[Forecast]:
        """Project each population `horizon` years ahead, with each index on its expected path.

        A `ConvergenceWarning` says when the fitted processes are not coherent.

        Parameters
        ----------
        period
            The process of the common index.
        specific
            The process of the specific indices, or a dict with one for each population.
        jump_off
            "actual" scales each age's rates to continue from its observed rate in the last year.
        level
            The levels of the indices' prediction intervals.
        force
            Project even a fit that did not converge.
        """
        plan = make_plan(self, horizon, period, specific, False, jump_off, force=force)
        return project.forecast(self, plan, check_levels(level))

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
        """Simulate `n` joint futures, with the options of `forecast`.

        Path j of every population belongs to the same future. The indices' shocks are correlated
        as their residuals are, unless `correlated` is false.
        """
        plan = make_plan(self, horizon, period, specific, correlated, jump_off, force=force)
        return project.simulate(self, [self.coefficients], plan, n, seed, Workers(n_jobs, progress))

    def bootstrap(
        self,
        n: int,
        kind: Literal["semiparametric", "residual"] = "semiparametric",
        *,
        deaths: Literal["observed", "fitted"] = "observed",
        seed: int | None = None,
        force: bool = False,
        engine: EngineName | None = None,
        n_jobs: int | None = -1,
        progress: bool | None = None,
    ) -> MultiBootstrap:
        """Refit all populations to `n` resampled sets of deaths, as `Fit.bootstrap` does for one.

        Residuals are resampled within each population. A seed gives both engines the same samples.
        """
        from pystmomo.multi.bootstrap import run_bootstrap

        how = Resampling.checked(n, kind, deaths, seed)
        require_convergence(self.name, self.converged, flag(force, "force"))
        chosen = self.model._engine(engine or self.engine)
        return run_bootstrap(self, chosen, how, Workers(n_jobs, progress))

    def refit(self, *, engine: EngineName | None = None) -> MultiFit:
        """Fit afresh to the same cells and weights, as when checking one engine by the other."""
        return self.model._fit_cells(self.names, self.cells, engine or self.engine)

    def summary(self) -> Summary:
        """The model, the measures of fit, and whatever was done to the data."""
        family = "Poisson" if self.model._by_likelihood else "least squares"
        facts: dict[str, object] = {
            "Model": f"{self.model._formula} ({family})",
            "Covers": self.grid.describe(),
            **{name: text for each in self.cells for name, text in each.weighting.facts().items()},
            "Cells": f"{self.nobs:,} of {len(self.cells) * self.cells[0].weights.size:,}",
            "Parameters": f"{self.npar:,}",
        }
        if self.model._by_likelihood:
            figures_of_fit = {"Log-likelihood": self.loglik, "AIC": self.aic, "BIC": self.bic}
            facts |= {name: f"{value:,.2f}" for name, value in figures_of_fit.items()}
        shares = self.explained()
        for name, (common, _, total) in shares.iterrows():
            part = f" ({common:.1%} by the common part)" if self.model._shares else ""
            facts[f"{shares.columns.name.capitalize()} explained, {name}"] = f"{total:.1%}{part}"
        facts |= {"Converged": "yes" if self.converged else "NO", "Engine": self.engine}
        notes = [
            f"{name}: {note}" for name, i in self._places.items() for note in self.cells[i].notes
        ]
        return Summary(self.name, facts, (*notes, *self.notes))

    def plot(self) -> Figure:
        """The common and the specific parameters."""
        return figures.parameters(self)

    def plot_residuals(self) -> Figure:
        """A map of each population's scaled deviance residuals."""
        return figures.residuals(self)

    @property
    def _places(self) -> dict[str, int]:
        """Where each population lies in `cells`, in the user's order."""
        places = {each.data.name: i for i, each in enumerate(self.cells)}
        return {name: places[name] for name in self.names}

    @property
    def _rates(self) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.exp(self.coefficients.log_rates()))

    @property
    def _arguments(self) -> tuple[Literal["log"], Array, Array, Array, Array]:
        """The arguments of the functions in `likelihood`."""
        deaths, exposures, weights = stack(self.cells)
        return "log", deaths, exposures, self._rates, weights

    @property
    def _parameter_shares(self) -> Array:
        return count_parameters(self.model._terms, stack(self.cells).weights > 0)

    def _tables(self, values: Array) -> dict[str, pd.DataFrame]:
        return {name: self.grid.frame(values[i]) for name, i in self._places.items()}

    def _columns(self, values: Array, labels: pd.Index) -> pd.DataFrame:
        ordered = values[list(self._places.values())]
        return pd.DataFrame(ordered.T, labels, pd.Index(self.names, name="population"))

    def _rows(self, columns: dict[str, object]) -> pd.DataFrame:
        table = pd.DataFrame(columns).iloc[list(self._places.values())]
        return table.set_index(pd.Index(self.names, name="population"))

    def _headline(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"{self.name}, {self.grid.describe()}, {self.engine}{state}"
