"""How far parameters and forecasts move when the fitting window changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo import parallel, plots
from pystmomo.checks import choice, count, spans
from pystmomo.data.labels import Selection, parse_labels
from pystmomo.data.mortality import MortalityData
from pystmomo.data.rates import spread
from pystmomo.data.scales import SCALE_NAMES
from pystmomo.errors import DataError
from pystmomo.gapc.model import Model
from pystmomo.multi import LiLee
from pystmomo.multi.model import MultiModel
from pystmomo.projection.scenarios import check_horizon
from pystmomo.results import Array, Result, Summary, python_versions
from pystmomo.validation.candidates import (
    Candidate,
    Data,
    EngineName,
    Outcome,
    attempt,
    in_order,
    read_candidates,
    read_populations,
    read_years,
    reissue,
    shared_years,
)
from pystmomo.validation.recentring import Parts, joint_parts, scaled_like, single_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {"ax": "Age effect", "bx": "Age factor", "b0": "Age factor", "kt": "Period index"}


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
        if choice(kind, "kind", ("parameters", "forecasts")) == "parameters":
            rows, key, across, value = self.parameters, "parameter", "label", "value"
        else:
            rows, key, across, value = self.forecasts, "age", "year", "m"
            held = rows["age"].unique()
            chosen = parse_labels(ages, "age") or held[spread(len(held), 3)]
            if absent := set(chosen) - set(held):
                raise DataError(f"There is no age {spans(absent)} here, only {spans(held)}.")
            rows = rows[rows["age"].isin(chosen)]
        groups = rows.groupby(["population", key], sort=False)
        figure, axes = plots.panels(groups.ngroups, title=f"{self.model}, by fitting window")
        for ax, ((population, name), part) in zip(axes, groups, strict=True):
            table = part.pivot(index=across, columns="window", values=value)
            table = table[[label for label in self.table.index if label in table]]
            title = [population] * (rows["population"].nunique() > 1)
            if kind == "parameters":
                symbol = name.removeprefix("common_")[:2]
                table.index.name = {"kt": "year", "gc": "cohort"}.get(symbol, "age")
                plots.curves(ax, table, ylabel=f"{_KINDS.get(symbol, 'Cohort index')} {name}")
            else:
                plots.curves(ax, table, ylabel=SCALE_NAMES["m"], log=True)
                title.append(f"Age {name}")
            for i, line in enumerate(ax.lines):  # so that windows that agree can all be seen
                line.set_linestyle(("-", "--", ":", "-.")[i % 4])
            ax.set_title(plots.plain(", ".join(title)), fontsize="medium")
        plots.legend(figure, "Window")
        return figure

    def _headline(self) -> str:
        change = self.table["forecast_change"].max()
        return f"{self.model}, {count(len(self.table), 'window')}, forecasts move {change:.1%}"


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
    chosen, excluded = (
        _read_windows(windows, held),
        read_years(exclude_years, "exclude_years", held),
    )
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


def _read_windows(windows: Any, held: list[int]) -> dict[str, list[int]]:
    if isinstance(windows, str) or not isinstance(windows, Iterable):
        windows = []
    given = list(windows.values() if isinstance(windows, Mapping) else windows)
    years = [read_years(each, "A window", held) for each in given]
    labels = map(str, windows) if isinstance(windows, Mapping) else map(spans, years)
    chosen = dict(zip(labels, years, strict=True))
    if len(chosen) < max(len(given), 2) or min(map(len, years)) < 2:
        raise DataError(
            "windows must list two or more different spans of years, as ['1961:2011', '1981:2011']."
        )
    return chosen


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
