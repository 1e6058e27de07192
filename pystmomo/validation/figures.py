"""Figures of comparisons, back-tests, fitting windows and cross-checks, drawn from their tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.checks import spans
from pystmomo.data.labels import Selection, parse_labels
from pystmomo.data.rates import spread
from pystmomo.data.scales import SCALE_NAMES
from pystmomo.errors import DataError
from pystmomo.validation.scoring import SHARES, average

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = {"ax": "Age effect", "bx": "Age factor", "b0": "Age factor", "kt": "Period index"}
_SHOWN = 1e-6, 1e3  # the range of differences, in tolerances


def comparison(rows: pd.DataFrame, criterion: str) -> Figure:
    """A panel of bars for each set of models that are ranked together."""
    keys = [key for key in ("population", "link") if key in rows]
    sets = rows.loc[rows["converged"], keys].drop_duplicates()
    figure, axes = plots.panels(len(sets), columns=2)
    for ax, (_, key) in zip(axes, sets.iterrows(), strict=True):
        part = rows[(rows[keys] == key).all(axis=1)]
        values = part[criterion].where(part["converged"]).sort_values()
        part, behind = part.loc[values.index], values - values.min()
        flagged = (part["implausible"] != "").tolist()
        colours = [plots.colour(each) for each in flagged]
        bars = ax.barh(np.arange(len(part)), behind.fillna(0), color=colours)
        words = ["failed" if math.isnan(v) else f"+{v:,.1f}" if v else "best" for v in behind]
        labels = [word + ", implausible" * flag for word, flag in zip(words, flagged, strict=True)]
        ax.bar_label(bars, labels, padding=3, fontsize="small")
        ax.set_yticks(np.arange(len(part)), [plots.plain(name) for name in part["model"]])
        ax.set(xlabel=f"{criterion.upper()} above the best", ylabel="Model")
        plots.heading(ax, ", ".join(key) + " link")
        ax.set_xlim(0, 1.7 * max(behind.max(), 1))
        ax.invert_yaxis()
    return figure


def groupings(values: pd.DataFrame, criterion: str, name: str, model: str) -> Figure:
    """A bar for each grouping (down `values`) and population (across)."""
    if criterion == "mape":
        values, label = 100 * values, f"{name} (%); lower is better"
    else:  # their size follows the population's, and only differences matter
        values = (values - (values.max() if criterion == "loglik" else values.min())).abs()
        label = f"{name}: distance from the population's best"
    figure, (ax,) = plots.panels(title=f"Groupings under {model}")
    places, height = np.arange(len(values)), 0.8 / values.shape[1]
    for i, (population, bars) in enumerate(values.items()):
        middles = places - 0.4 + (i + 0.5) * height
        ax.barh(
            middles, bars.fillna(0), height, color=plots.colour(i), label=plots.plain(population)
        )
    failed = values.isna().all(axis=1)
    ax.set_yticks(places, [plots.plain(each) + " (failed)" * bad for each, bad in failed.items()])
    ax.set(xlabel=label, ylabel="Grouping")
    ax.invert_yaxis()
    plots.legend(figure, "Population")
    return figure


def scores(cells: pd.DataFrame, measure: str, scale: str, level: float) -> Figure:
    """A back-test's score by horizon and by age, and by origin if there are several."""
    keys = ["horizon", "age"] + ["origin"] * (cells["origin"].nunique() > 1)
    name = measure.capitalize() if measure in ("coverage", "width") else measure.upper()
    rate = "" if scale == "q" else " (per year, squared)" if measure == "mse" else " (per year)"
    factor, unit = (100, " (%)") if measure in SHARES else (1, rate)
    figure, axes = plots.panels(len(keys), title="Back-test", share_y=True)
    across = {"horizon": "Years ahead", "origin": "Last training year"}
    for ax, key in zip(axes, keys, strict=True):
        table = average(cells, [key, "model"])[measure].unstack("model").sort_index()
        plots.curves(ax, factor * table[cells["model"].unique()], ylabel=f"{name} of {scale}{unit}")
        ax.set_xlabel(across.get(key, ax.get_xlabel()))
        for line in ax.lines:
            line.set(marker=".", markersize=4)
        if measure == "coverage":
            ax.axhline(100 * level, color="black", linestyle=":", linewidth=1, label="Nominal")
    plots.legend(figure)
    return figure


def held_out(
    cells: pd.DataFrame, ages: Selection, scale: Literal["m", "q"], level: float | None
) -> Figure:
    """Each model's forecast from one origin, with any interval, against the crude rates."""
    chosen, names = _choose_ages(cells, ages), cells["model"].unique()
    title, quantiles = f"{cells['population'].iloc[0]}: crude rates (dots), forecasts", {}
    if level is not None:
        title += f" and {100 * level:g}% intervals"
        quantiles = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
    quantiles["forecast"] = 0.5
    figure, axes = plots.panels(len(names), title=title, share_y=True)
    for ax, name in zip(axes, names, strict=True):
        own = cells[cells["model"] == name].set_index("year")
        failed = bool(own["forecast"].isna().all())
        plots.heading(ax, name + " (failed)" * failed)
        for i, age in reversed(list(enumerate(chosen))):
            part = own[own["age"] == age]
            plots.fan(
                ax,
                part[list(quantiles)].rename(columns=quantiles),
                history=part["observed"],
                color=plots.colour(i),
                label=f"Age {age}",
                ylabel=SCALE_NAMES[scale],
                log=True,
                dots=True,
            )
    plots.legend(figure)
    return figure


def window_parameters(rows: pd.DataFrame, windows: list[str], title: str) -> Figure:
    """A panel for each population and parameter, with a line for each window."""
    parts = rows.groupby(["population", "parameter"], sort=False)
    figure, axes = plots.panels(parts.ngroups, title=title)
    for ax, ((population, name), part) in zip(axes, parts, strict=True):
        symbol = name.removeprefix("common_")[:2]
        table = part.pivot(index="label", columns="window", values="value")
        table.index.name = {"kt": "year", "gc": "cohort"}.get(symbol, "age")
        _overlay(ax, table, windows, f"{_KINDS.get(symbol, 'Cohort index')} {name}", log=False)
        if rows["population"].nunique() > 1:
            plots.heading(ax, population)
    plots.legend(figure, "Window")
    return figure


def window_forecasts(rows: pd.DataFrame, windows: list[str], title: str, ages: Selection) -> Figure:
    """A panel for each population and chosen age, with a line for each window."""
    chosen = rows[rows["age"].isin(_choose_ages(rows, ages))]
    parts = chosen.groupby(["population", "age"], sort=False)
    figure, axes = plots.panels(parts.ngroups, title=title)
    for ax, ((population, age), part) in zip(axes, parts, strict=True):
        table = part.pivot(index="year", columns="window", values="m")
        _overlay(ax, table, windows, SCALE_NAMES["m"], log=True)
        place = f"{population}, age" if rows["population"].nunique() > 1 else "Age"
        plots.heading(ax, f"{place} {age}")
    plots.legend(figure, "Window")
    return figure


def agreement(table: pd.DataFrame, title: str) -> Figure:
    """A cross-check's differences, each as a multiple of its tolerance."""
    passed, places = (table["verdict"] == "pass").to_numpy(), np.arange(len(table))
    shares = (table["difference"].abs() / table["tolerance"]).to_numpy()
    shown = np.where(np.isnan(shares), np.where(passed, 0, np.inf), shares).clip(*_SHOWN)
    figure, (ax,) = plots.panels(title=title, size=(10, 1.3 + 0.24 * len(table)))
    for i, (which, marker, label) in enumerate([(passed, "o", "pass"), (~passed, "X", "FAIL")]):
        if which.any():
            ax.scatter(shown[which], places[which], c=plots.colour(i), marker=marker, label=label)
    ax.axvline(1, color="0.2", linewidth=0.8)
    ax.set_yticks(places, [plots.plain(name) for name in table["quantity"]], size="small")
    ax.set(xscale="log", xlim=(_SHOWN[0] / 2, 2 * _SHOWN[1]), ylim=(len(table) - 0.5, -0.5))
    ax.set_xlabel("Difference as a multiple of its tolerance (cut off at both ends)")
    plots.legend(figure)
    return figure


def _overlay(ax: Axes, table: pd.DataFrame, windows: list[str], ylabel: str, log: bool) -> None:
    plots.curves(ax, table[[each for each in windows if each in table]], ylabel=ylabel, log=log)
    for i, line in enumerate(ax.lines):  # so that windows that agree can all be seen
        line.set_linestyle(("-", "--", ":", "-.")[i % 4])


def _choose_ages(rows: pd.DataFrame, ages: Selection) -> list[int]:
    """The ages asked for, or else three spread over those of `rows`."""
    held = sorted(set(rows["age"].tolist()))
    chosen = parse_labels(ages, "age") or [held[row] for row in spread(len(held), 3)]
    if absent := set(chosen) - set(held):
        raise DataError(f"There is no age {spans(absent)} here, only {spans(held)}.")
    return chosen
