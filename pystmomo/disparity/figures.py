"""Figures of the disparity test, and of the Bayesian model's posterior and forecasts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.data.labels import Selection
from pystmomo.data.rates import spread
from pystmomo.data.scales import SCALE_NAMES
from pystmomo.disparity.bands import TYPES
from pystmomo.disparity.panel import SEXES
from pystmomo.disparity.parameters import Layout
from pystmomo.errors import DataError
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pystmomo.disparity.verdicts import DisparityTest

Levels = float | tuple[float, ...]

# The first two colours stand for the sexes.
_TERM_COLOURS = {"common": 6, "stable": 6, "widening": 2, "narrowing": 3, "autoregressive": 4}
_GAP = "Log male rate less log female rate"


def leading(table: pd.DataFrame) -> list[str]:
    """The parameters that belong to no one age or year."""
    return [name for name in table.index if name.startswith(("drift", "phi", "sigma2", "s2"))]


def plot_test(test: DisparityTest, kind: str, years: Selection) -> Figure:
    """Each age's type, the gap by age in some years, or the gap in every cell."""
    grid, gap = test.panel.grid, test.gap
    if years is not None:
        gap = gap.iloc[:, grid.columns(years)]
    elif kind == "gap":
        gap = gap.dropna(axis=1, how="all")
        gap = gap.iloc[:, spread(gap.shape[1], 3)]
    size = (8.0, 3.2) if kind == "types" else None
    figure, (ax,) = plots.panels(title=test._title, size=size)
    if kind == "types":
        _plot_types(ax, test)
    elif kind == "gap":
        plots.curves(ax, gap, ylabel=_GAP)
    else:
        plots.heat_map(ax, gap, label=_GAP, widths=grid.widths)
    plots.legend(figure, "Year" if kind == "gap" else None)
    return figure


def _plot_types(ax: Axes, test: DisparityTest) -> None:
    grid, bands = test.panel.grid, test.groups()
    for row, (kind, marker) in enumerate(zip(TYPES, "^vox", strict=True)):
        ages = test._ages_of(kind)
        colour = plots.colour(_TERM_COLOURS[kind])
        ax.plot(ages, np.full(len(ages), row), marker, color=colour, markersize=5)
        if kind in bands:
            low, high = grid.ages[grid.rows(bands[kind])[[0, -1]]]
            ax.fill_between(
                [low - 0.5, high + 0.5], row - 0.3, row + 0.3, fc="0.87", label="Suggested band"
            )
    ax.set_yticks(range(len(TYPES)), [kind.capitalize() for kind in TYPES])
    ax.set(xlabel="Age (years)", ylabel="Type of gap", ylim=(len(TYPES) - 0.5, -0.5))


def plot_parameters(layout: Layout, pooled: Array, level: Levels, title: str) -> Figure:
    """Fans of the age effects and indices, and intervals for the other parameters."""
    wanted, subtitle = plots.fan_probabilities(level), plots.describe_bands(level)
    q = layout.unpack(np.quantile(pooled, wanted, axis=0))
    grid, terms = layout.grid, layout.terms
    colours = [plots.colour(_TERM_COLOURS[term]) for term in terms]
    figure, axes = plots.panels(
        6 + 2 * (len(terms) > 1) + layout.autoregressive, title=f"{title}\n{subtitle}"
    )
    panels = iter(axes)

    def fan(ax: Axes, values: Array, index: pd.Index, colour: str, label: str, y: str) -> None:
        quantiles = pd.DataFrame(values.T, index, wanted)
        plots.fan(ax, quantiles, color=colour, label=label.capitalize(), ylabel=y)

    ax = next(panels)
    for i, sex in enumerate(SEXES):
        fan(
            ax, q.ax[:, i], grid.age_index, plots.colour(i), sex, "Log rate in the first year, a(x)"
        )
    fan(next(panels), q.common_bx, grid.age_index, colours[0], "common", "Common age factor B(x)")
    fan(next(panels), q.kt[:, :, 0], grid.year_index, colours[0], "common", "Common index K(t)")
    if len(terms) > 1:
        left, right = next(panels), next(panels)
        for i, term in enumerate(terms[1:], start=1):
            rows = np.flatnonzero(layout.term == i)
            for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
                fan(
                    left,
                    q.bx[:, run],
                    grid.age_index[run],
                    colours[i],
                    term,
                    "Male age factor b(x)",
                )
            fan(right, q.kt[:, :, i], grid.year_index, colours[i], term, "Disparity index k(t)")
    if layout.autoregressive:
        _intervals(next(panels), q.phi[:, -1:], terms[-1:], colours[-1:], "AR coefficient phi")
    _intervals(next(panels), q.drift, terms, colours, "Drift of the index (per year)")
    _intervals(next(panels), np.sqrt(q.sigma2), terms, colours, "SD of the index's yearly shock")
    groups = layout.year_groups
    labels = [f"{sex}, {group}" if len(groups) > 1 else sex for sex in SEXES for group in groups]
    by_sex = [plots.colour(i) for i in range(2) for _ in groups]
    errors = np.sqrt(q.s2).reshape(len(wanted), -1)
    _intervals(next(panels), errors, labels, by_sex, "SD of the log rate's error")
    plots.legend(figure)
    return figure


def plot_traces(
    values: Array, table: pd.DataFrame, parameters: str | Iterable[str] | None, title: str
) -> Figure:
    """Each chain's draws of some parameters, in order."""
    if parameters is None:
        parameters = [*leading(table), table["ess"].fillna(np.inf).idxmin()]
    names = list(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters))
    if (unknown := [name for name in names if name not in table.index]) or not names:
        raise DataError(
            f"Cannot trace the parameters {unknown}: choose from the rows of summary(), "
            f"such as {table.index[0]!r}."
        )
    figure, axes = plots.panels(len(names), title=title, size=(4.0, 2.1) if names[2:] else None)
    for ax, name in zip(axes, names, strict=True):
        for i, chain in enumerate(values[:, :, table.index.get_loc(name)]):
            ax.plot(chain, color=plots.colour(i), linewidth=0.5, alpha=0.7, label=f"Chain {i}")
        ax.set(xlabel="Draw", ylabel=plots.plain(name))
        r_hat, ess = table.loc[name, ["r_hat", "ess"]]
        ax.set_title(f"R-hat {r_hat:.3f}, effective sample {ess:,.0f}", fontsize="small")
    plots.legend(figure)
    return figure


def plot_forecasts(
    paths: dict[str, Scenarios], groups: pd.Series, ages: Selection, level: Levels, title: str
) -> Figure:
    """Observed and projected rates of both sexes, a panel for each age."""
    if ages is None:
        chosen = sorted(band.index[len(band) // 2] for _, band in groups.groupby(groups))
    else:
        chosen = list(groups.index[paths["male"].grid.rows(ages)])
    figure, axes = plots.panels(len(chosen), title=f"{title}\n{plots.describe_bands(level)}")
    for ax, age in zip(axes, chosen, strict=True):
        for i, (sex, scenarios) in enumerate(paths.items()):
            plots.fan(
                ax,
                plots.fan_quantiles(scenarios.to_numpy([age])[:, 0], scenarios.years, level),
                history=scenarios._observed(age),
                color=plots.colour(i),
                label=sex.capitalize(),
                ylabel=SCALE_NAMES["m"],
                log=True,
                dots=True,
            )
        plots.heading(ax, f"{plots.name_age(paths['male'].grid, age)} ({groups[age]})")
    plots.legend(figure)
    return figure


def _intervals(
    ax: Axes, quantiles: Array, labels: Iterable[str], colours: list[str], xlabel: str
) -> None:
    """A row of nested bars for each column of `quantiles`."""
    middle = len(quantiles) // 2
    for row, (column, colour) in enumerate(zip(quantiles.T, colours, strict=True)):
        for low, high in zip(column[:middle], column[:middle:-1], strict=True):
            ax.plot([low, high], [row, row], c=colour, alpha=0.3, lw=10, solid_capstyle="butt")
        ax.plot(column[middle], row, "|", color=colour, markersize=14, markeredgewidth=1.5)
    ax.set_yticks(
        range(len(colours)), [plots.plain(label[0].upper() + label[1:]) for label in labels]
    )
    ax.set(xlabel=xlabel, ylim=(len(colours) - 0.5, -0.5))
