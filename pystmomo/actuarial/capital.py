"""Capital for longevity risk, in four ways."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.actuarial import one_year, stresses, tails
from pystmomo.actuarial.figures import bars, histogram, mark
from pystmomo.actuarial.interest import InterestLike, as_interest
from pystmomo.actuarial.lives import provenance, shared_year
from pystmomo.actuarial.outlook import ANY_SEX, Liability, Outlook, outlooks
from pystmomo.actuarial.portfolio import Holding, Portfolio, holdings_of
from pystmomo.actuarial.products import Product
from pystmomo.checks import choice, count, fraction, whole
from pystmomo.errors import ConvergenceError, ConvergenceWarning, DataError, DataWarning, warn
from pystmomo.gapc.engine import Workers
from pystmomo.parallel import resolve_seed
from pystmomo.results import Array, Result, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method = Literal["scenario", "stressed_trend", "shock", "one_year"]

_TITLES = {
    "scenario": "Scenario value at risk",
    "stressed_trend": "Stressed trend",
    "shock": "Flat shock",
    "one_year": "One-year value at risk",
}


@dataclass(frozen=True, eq=False, repr=False)
class Capital(Result):
    """A liability's best estimate and its stressed value.

    `mc_error` is the Monte Carlo standard error of `ratio`, and 0 where nothing is simulated. The
    two value-at-risk methods also give `values` and the expected shortfall, with its own ratio
    and error; the stresses give None.
    """

    _internal = ("simulated",)

    method: str
    liability: str
    interest: str
    level: float | None
    best_estimate: float
    engine: str
    versions: dict[str, str]
    stressed: float
    mc_error: float = 0.0
    expected_shortfall: float | None = None
    shortfall_mc_error: float | None = None
    simulated: Array | None = None
    failed: int = 0
    seed: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def ratio(self) -> float:
        """The capital as a share of the best estimate: stressed / best estimate - 1."""
        return self.stressed / self.best_estimate - 1

    @property
    def shortfall_ratio(self) -> float | None:
        """Expected shortfall / best estimate - 1."""
        shortfall = self.expected_shortfall
        return None if shortfall is None else shortfall / self.best_estimate - 1

    @property
    def values(self) -> pd.Series | None:
        """The liability's value on each simulated path."""
        if self.simulated is None:
            return None
        return pd.Series(self.simulated.copy(), name="value").rename_axis("path")

    def summary(self) -> Summary:
        """The values and ratios, with their Monte Carlo errors."""

        def share(ratio: float, error: float | None) -> str:
            return f"{ratio:.2%}" + (f" (Monte Carlo error {error:.2%})" if error else "")

        form = ",.4f" if self.best_estimate < 1e4 else ",.0f"
        facts: dict[str, object] = {
            "Liability": self.liability,
            "Interest": self.interest,
            "Best estimate": f"{self.best_estimate:{form}}",
            "Stressed": f"{self.stressed:{form}}",
            "Ratio": share(self.ratio, self.mc_error),
        }
        if self.shortfall_ratio is not None and self.simulated is not None:
            facts["Expected shortfall"] = f"{self.expected_shortfall:{form}}"
            facts["Shortfall ratio"] = share(self.shortfall_ratio, self.shortfall_mc_error)
            facts["Paths"] = f"{len(self.simulated):,}"
        if self.seed is not None:
            facts["Seed"] = self.seed
        return Summary(self._title, facts | {"Engine": self.engine}, self.notes)

    def plot(self) -> Figure:
        """The simulated values with their tail marked, or a stress beside the best estimate."""
        figure, (ax,) = plots.panels(
            title=f"{self._headline()}\n{self.liability}, at {self.interest}",
            size=(7.0, 2.6) if self.simulated is None else None,
        )
        unit = "currency" if self.liability.startswith("Portfolio") else "per unit of benefit"
        label = f"Present value ({unit})"
        marks = {"Best estimate": self.best_estimate}
        if self.simulated is None or self.expected_shortfall is None:
            bars(ax, marks | {"Stressed": self.stressed}, label)
            return figure
        histogram(ax, {"": self.simulated}, label)
        marks |= {"Value at risk": self.stressed, "Expected shortfall": self.expected_shortfall}
        mark(ax, marks)
        plots.legend(figure)
        return figure

    @property
    def _title(self) -> str:
        level = "" if self.level is None else f" at {100 * self.level:g}%"
        return _TITLES[self.method] + level

    def _headline(self) -> str:
        return f"{self._title}, {self.ratio:.2%} of the best estimate"


def longevity_capital(
    fit: Any,
    product: Product | Portfolio,
    interest: InterestLike,
    method: Method = "scenario",
    *,
    level: float = 0.995,
    n: int | None = None,
    seed: int | None = None,
    shock: float | None = None,
    close_to: int | None = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
    **projection: Any,
) -> Capital:
    """The capital that a liability needs above its value on the central forecast.

    The methods are those of Shim, Kim and Choi (2022), after Richards, Currie and Ritchie (2014).
    The two stresses move mortality down or up, whichever raises the liability.

    - "scenario": the `level` quantile of the value over `n` paths (by default 10,000).
    - "stressed_trend": each rate's predictor moves by z(`level`) of its standard errors.
    - "shock": each one-year probability of death moves by the share `shock` (by default 0.2).
    - "one_year": the `level` quantile of the value once a year's deaths have been simulated and
      the model refitted to them, `n` times (by default 1,000).

    `fit` is a fit, or `{sex: fit}` for a `Portfolio`. Except for "one_year", it may also be a
    bootstrap, a fit of several populations or scenarios. `close_to` closes every projection at
    that age, as `close_ages` does. `projection` holds options of the fit's `forecast`, such as
    `period`, `cohort`, `jump_off`, `offset`, `engine` and `force`.

    >>> import pystmomo as ps
    >>> fit = ps.LeeCarter().fit(ps.load_example("england_wales"), ages="55:89", engine="native")
    >>> capital = ps.longevity_capital(fit, ps.Annuity(65), 0.04, "shock", close_to=120)
    >>> round(capital.ratio, 2)
    0.06
    """
    choice(method, "method", _TITLES)
    if (level := fraction(level, "level")) < 0.5:
        raise DataError(f"level is a confidence level of at least 0.5, such as 0.995, not {level}.")
    if shock is not None and method != "shock":
        raise DataError(f"shock is an option of method='shock', not of {method!r}.")
    size = fraction(0.2 if shock is None else shock, "shock")
    paths = whole((1000 if method == "one_year" else 10_000) if n is None else n, "n", minimum=2)
    close_to = None if close_to is None else whole(close_to, "close_to")
    if fixed := sorted({"year", "horizon", "kind"} & set(projection)):
        raise TypeError(
            f"longevity_capital takes no {fixed[0]}: it follows each cohort from the first "
            "projected year, for as long as the liability needs."
        )
    liability = Liability(_holdings(product), as_interest(interest), close_to)
    parts = outlooks(
        fit, liability, projection, paths, resolve_seed(seed), Workers(n_jobs, progress)
    )
    if not hasattr(parts[0].model, "simulate") and (n, seed) != (None, None):
        raise DataError("The rates are projected already: leave out n and seed, or pass the fit.")

    central = [source for part in parts for source in part.central.values()]
    shared_year(central, None, "End every sex's fit in the same year")
    best = float(sum(part.liability.values(part.central)[0] for part in parts))
    if best <= 0:
        raise DataError("The liability is worth nothing on these rates, so capital has no ratio.")
    if method == "shock":
        figures = _worse(
            np.sum([stresses.shocked(part, size) for part in parts], axis=0), f"{100 * size:g}%"
        )
    elif method == "stressed_trend":
        figures = _stressed_trend(parts, level, best)
    else:
        figures = _value_at_risk(parts, method, level, best)
    if close_to is not None:
        figures["notes"] += (f"Ages are closed at {close_to} by Kannisto's curve.",)
    return Capital(
        method,
        f"Portfolio of {product._headline()}" if isinstance(product, Portfolio) else str(product),
        str(liability.interest),
        None if method == "shock" else level,
        best,
        *provenance(central),
        **figures,
    )


def _holdings(product: object) -> tuple[Holding, ...]:
    if isinstance(product, Product):
        return (Holding(ANY_SEX, product, np.ones(1, dtype=int), np.ones(1)),)
    if not isinstance(product, Portfolio):
        raise DataError(
            "product must be an Annuity, a TermInsurance or a Portfolio, "
            f"not {type(product).__name__}."
        )
    return holdings_of(product)


def _worse(values: Array, size: str) -> dict[str, Any]:
    direction = ("lowered", "raised")[int(values.argmax())]
    note = f"Mortality is {direction} by {size}, the direction that costs more."
    return {"stressed": float(values.max()), "notes": (note,)}


def _stressed_trend(parts: list[Outlook], level: float, best: float) -> dict[str, Any]:
    values, scenarios = zip(*(stresses.stressed_trend(part, level) for part in parts), strict=True)
    figures = _worse(np.sum(values, axis=0), f"each rate's one-sided {100 * level:g}% margin")
    if used := [source for each in scenarios for source in each if source.projection is not None]:
        # The ratio is nearly proportional to the errors, each a standard deviation of n draws.
        draws = min(source.n or 1 for source in used) / tails.run_length(used)
        figures["mc_error"] = abs(figures["stressed"] / best - 1) / math.sqrt(2 * draws)
        figures["seed"] = used[0].projection.basis.seed
    return figures


def _value_at_risk(
    parts: list[Outlook], method: Method, level: float, best: float
) -> dict[str, Any]:
    seed: int | None = parts[0].seed
    if method == "one_year":
        run, columns = 1, [one_year.revalued(part) for part in parts]
    else:
        sources = [source for part in parts for source in part.simulated.values()]
        seeds = [each.projection.basis.seed for each in sources if each.n and each.projection]
        if len(seeds) < len(sources):
            raise DataError("method='scenario' needs a fit or its scenarios, not a single table.")
        run, seed = tails.run_length(sources), seeds[0]
        columns = [part.liability.values(part.simulated) for part in parts]
    shortest = min(map(len, columns))
    table = np.column_stack([column[:shortest] for column in columns])
    table = table[~np.isnan(table).any(axis=1)]
    notes = _doubts(shortest, shortest - len(table), level)
    if len(parts) > 1:
        notes += (
            (
                "The sexes were fitted apart, so their values are paired by rank, with no credit "
                "for diversification."
            ),
        )
    values = np.sort(table, axis=0).sum(axis=1)[table[:, 0].argsort().argsort()]
    drift = values.mean() - best
    if method == "one_year" and abs(drift) > max(4 * tails.mean_error(values), 1e-3 * best):
        notes += (
            (
                f"Refitting moves the value by {drift / best:+.2%} on average, and the ratio "
                "includes that. A usual cause is a clipped cohort whose past deaths now count."
            ),
        )
    stressed, error = tails.value_at_risk(values, level, run)
    shortfall, shortfall_error = tails.expected_shortfall(values, level, run)
    return {
        "stressed": stressed,
        "mc_error": error / best,
        "expected_shortfall": shortfall,
        "shortfall_mc_error": shortfall_error / best,
        "simulated": values,
        "failed": shortest - len(values),
        "seed": seed,
        "notes": notes,
    }


def _doubts(n: int, failed: int, level: float) -> tuple[str, ...]:
    """Warn of failed refits and of a tail that the paths do not reach, and return the warnings."""
    notes = []
    if failed:
        lost = f"{failed:,} of {count(n, 'refit')} did not converge"
        if 2 * failed > n:
            raise ConvergenceError(f"{lost}. Use a more stable model, or method='scenario'.")
        notes.append(f"{lost} and are left out, which may thin the tail.")
        warn(notes[-1], ConvergenceWarning)
    if n - failed < (needed := math.ceil(round(1 / (1 - level), 6))):
        notes.append(
            f"{count(n - failed, 'path')} cannot reach the {100 * level:g}% level, so the value "
            f"at risk is only their maximum. Use n={needed} at the very least."
        )
        warn(notes[-1], DataWarning)
    return tuple(notes)
