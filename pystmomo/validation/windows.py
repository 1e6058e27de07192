"""How far parameters and forecasts move when the fitting window changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo import parallel
from pystmomo.checks import choice, count, spans
from pystmomo.data.labels import Selection
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import DataError
from pystmomo.gapc.model import Model
from pystmomo.multi import LiLee
from pystmomo.multi.model import MultiModel
from pystmomo.projection.scenarios import check_horizon
from pystmomo.results import Array, Result, Summary, python_versions
from pystmomo.validation import figures
from pystmomo.validation.candidates import (
    Candidate,
    Data,
    EngineName,
    read_candidates,
    read_populations,
)
from pystmomo.validation.outcomes import Outcome, attempt, in_order, reissue
from pystmomo.validation.recentring import Parts, joint_parts, scaled_like, single_parts
from pystmomo.validation.years import read_windows, read_years, shared_years

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Result):
    """The result of `robustness`. Every change is from the `reference` window.

    `table` has a row for each window. `forecast_change` and `forecast_change_max` are the mean
    and the largest of |m / reference m - 1| over the projected ages and years, and
    `parameter_change` is the largest `relative` of `changes`.

    `changes` has a row for each window, population and parameter: the `rms` and `max` change over
    the shared labels, and `relative`, which is `rms` over the reference's own root mean square
    (for `ax` and indices, about their mean). `parameters` and `forecasts` hold the values.
    """

    table: pd.DataFrame
    changes: pd.DataFrame
    parameters: pd.DataFrame
    forecasts: pd.DataFrame
    model: str
    reference: str
    shared_years: tuple[int, ...]
    engine: str
    versions: dict[str, str]

    def summary(self) -> Summary:
        """Each window's changes, and any failures and warnings."""
        facts = {"Reference": self.reference or "none", "Centred on": spans(self.shared_years)}
        for label, row in self.table.drop(self.reference, errors="ignore").iterrows():
            moved = (
                f"forecasts move {row['forecast_change']:.1%} on average and at most "
                f"{row['forecast_change_max']:.1%}; parameters up to {row['parameter_change']:.1%}"
            )
            facts[f"Window {label}"] = "FAILED" if row["reason"] else moved
        said = (pair for column in ("reason", "notes") for pair in self.table[column].items())
        notes = [f"{label}: {text}" for label, text in said if text]
        return Summary(f"Robustness: {self.model}", facts | {"Engine": self.engine}, notes)

    def plot(
        self, kind: Literal["parameters", "forecasts"] = "parameters", ages: Selection = None
    ) -> Figure:
        """Overlay the windows' re-centred parameters, or their forecasts at some ages."""
        if not self.reference:
            raise DataError("No window could be fitted, so there is nothing to plot.")
        title, windows = f"{self.model}, by fitting window", list(self.table.index)
        if choice(kind, "kind", ("parameters", "forecasts")) == "parameters":
            return figures.window_parameters(self.parameters, windows, title)
        return figures.window_forecasts(self.forecasts, windows, title, ages)

    def _headline(self) -> str:
        change = self.table["forecast_change"].drop(self.reference, errors="ignore").max()
        failed = int((self.table["reason"] != "").sum())
        parts = [self.model, count(len(self.table), "window")] + [f"{failed} FAILED"] * bool(failed)
        return ", ".join(parts + [f"forecasts move {change:.1%}"] * bool(np.isfinite(change)))


@dataclass
class _Window:
    """The fits to one window, by the populations of each, and their projected m."""

    fits: dict[tuple[str, ...], Any] = field(default_factory=dict)
    rates: dict[str, pd.DataFrame] = field(default_factory=dict)
    outcome: Outcome = field(default_factory=Outcome)


def robustness(
    model: Model | MultiModel,
    data: Data,
    ages: Selection = None,
    *,
    windows: Iterable[Selection] | Mapping[str, Selection],
    horizon: int = 25,
    clip: int = 0,
    exclude_years: Selection = None,
    engine: EngineName = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **projection: Any,
) -> Robustness:
    """Fit one model to several spans of years, and measure what moves (Shim et al. 2022).

    The indices are first re-centred on the years and cohorts that all the windows share, so that
    a change of constraint is not taken for a change of fit.

    Parameters
    ----------
    data
        One population, or a dict of them by name.
    windows
        Spans of years, such as ["1961:2011", "1981:2011"], or a dict of them by label. The
        reference is the first that can be fitted; one that cannot is a row with its reason.
    horizon
        Forecasts are compared over this many years after the latest window ends.
    clip, exclude_years
        As in `fit`, for every window.
    **projection
        `period`, `cohort`, `specific`, `jump_off` and `force`, as in `forecast`.

    Examples
    --------
    >>> import pystmomo as ps
    >>> data, windows = ps.load_example("england_wales"), ["1961:2011", "1981:2011"]
    >>> result = ps.robustness(ps.LeeCarter(), data, "55:89", windows=windows, engine="native")
    >>> list(result.table.index), result.shared_years[0]
    (['1961-2011', '1981-2011'], 1981)
    """
    if not isinstance(model, Model | MultiModel):
        raise DataError(f"model must be one model with point estimates, as APC(), not {model!r}.")
    (candidate,) = read_candidates({"": model}, {"engine": engine, "clip": clip, **projection})
    held = shared_years(data)
    chosen = read_windows(windows, held)
    excluded = read_years(exclude_years, "exclude_years", held)
    common = reduce(np.intersect1d, chosen.values(), np.setdiff1d(held, excluded))
    if len(common) < 2:
        raise DataError(f"The windows {', '.join(chosen)} must share at least two fitted years.")
    needed = sorted({year for years in chosen.values() for year in years})
    populations = read_populations(data, ages, needed)
    future = needed[-1] + 1 + np.arange(check_horizon(horizon))
    tasks = [(candidate, populations, years, excluded, future) for years in chosen.values()]
    done = parallel.run(_fit, tasks, n_jobs=n_jobs, progress=progress, label="Windows")
    reissue(each.outcome for each in done)

    results = dict(zip(chosen, done, strict=True))
    sound = {label: each for label, each in results.items() if not each.outcome.reason}
    fits = [fit for each in sound.values() for fit in each.fits.values()]
    years, cohorts = _estimated(fits, np.setdiff1d(held, excluded) if fits else common)
    parts: dict[str, Parts] = {label: {} for label in sound}
    for label, each in sound.items():
        for (name, *_), fit in each.fits.items():
            joint = candidate.joint
            parts[label] |= (
                joint_parts(fit, years) if joint else single_parts(fit, name, years, cohorts)
            )
    reference = next(iter(sound), "")
    if isinstance(model, LiLee):
        parts = {label: scaled_like(own, parts[reference]) for label, own in parts.items()}
    changes = _changes(parts, reference, years, cohorts)
    return Robustness(
        _table(results, reference, changes),
        changes,
        _parameters(parts),
        _forecasts(sound),
        model.name,
        reference,
        tuple(years.tolist()),
        fits[0].engine if fits else "",
        fits[0].versions if fits else python_versions(),
    )


def _fit(
    candidate: Candidate,
    populations: Mapping[str, MortalityData],
    years: list[int],
    excluded: list[int],
    future: Array,
) -> _Window:
    window = _Window()
    for group in candidate.groups(populations):
        with attempt(window.outcome, f"{group[0]}: " * (len(group) < len(populations))):
            data = {name: populations[name].select(years=years) for name in group}
            fit = window.fits[group] = candidate.fit(data, excluded)
            candidate.require_convergence(fit)
            forecasts = candidate.forecast(fit, group, int(future[-1] - years[-1]))
            window.rates |= {name: each.m[future] for name, each in forecasts.items()}
    return window


def _estimated(fits: list[Any], years: Array) -> tuple[Array, Array]:
    """The years, of those given, and the cohorts at which every fit has estimates."""
    born = []
    for fit in fits:
        years = np.intersect1d(years, fit.years)
        for index in fit.kt, getattr(fit, "common_kt", None):
            years = years if index is None else np.intersect1d(years, index.dropna().index)
        if getattr(fit, "gc", None) is not None:
            born.append(fit.gc.dropna().index.to_numpy())
    return years, reduce(np.intersect1d, born) if born else np.array([], dtype=int)


def _changes(
    parts: Mapping[str, Parts], reference: str, years: Array, cohorts: Array
) -> pd.DataFrame:
    rows = []
    for label, own in parts.items():
        for (population, name), values in own.items():
            shared = {"year": years, "cohort": cohorts}.get(values.index.name, values.index)
            base = parts[reference][population, name].loc[shared]
            change = values.loc[shared] - base
            factor = "bx" in name or "b0x" in name  # its level matters, and it may be nearly flat
            size = np.sqrt((base**2).mean()) if factor else base.std(ddof=0)
            rms = np.sqrt((change**2).mean())
            relative = rms / size if size else np.nan
            rows.append((label, population, name, rms, change.abs().max(), relative))
    keys = ["window", "population", "parameter"]
    return in_order(pd.DataFrame(rows, columns=[*keys, "rms", "max", "relative"]).set_index(keys))


def _table(results: Mapping[str, _Window], reference: str, changes: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for label, each in results.items():
        row: list[Any] = [np.nan] * 3
        if not each.outcome.reason:
            base = results[reference].rates
            moved = np.abs([(m / base[name]).to_numpy() - 1 for name, m in each.rates.items()])
            row = [moved.mean(), moved.max(), changes["relative"].loc[label].max()]
        converged = bool(each.fits) and all(fit.converged for fit in each.fits.values())
        rows[label] = [*row, converged, each.outcome.reason, " ".join(each.outcome.notes)]
    columns = ["forecast_change", "forecast_change_max", "parameter_change", "converged"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*columns, "reason", "notes"])
    return table.rename_axis("window")


def _parameters(parts: Mapping[str, Parts]) -> pd.DataFrame:
    rows = [
        (label, *key, *point)
        for label, own in parts.items()
        for key, values in own.items()
        for point in values.items()
    ]
    return pd.DataFrame(rows, columns=["window", "population", "parameter", "label", "value"])


def _forecasts(windows: Mapping[str, _Window]) -> pd.DataFrame:
    rows = [
        (label, population, age, year, rate)
        for label, each in windows.items()
        for population, table in each.rates.items()
        for age, rates in zip(table.index, table.to_numpy(), strict=True)
        for year, rate in zip(table.columns, rates, strict=True)
    ]
    return pd.DataFrame(rows, columns=["window", "population", "age", "year", "m"])
