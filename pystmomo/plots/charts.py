"""The charts that every result draws with: fans, curves, heat maps and scatters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pystmomo.checks import check_levels
from pystmomo.plots.axes import cell_edges, log_scale, name_axis, spans_of, with_breaks
from pystmomo.plots.canvas import COLOURS, colour, dashes, plain
from pystmomo.results import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Levels = float | Iterable[float]

_LEVELS = (0.5, 0.8, 0.95)


def fan_probabilities(level: Levels = _LEVELS) -> list[float]:
    """The quantiles that `fan` needs for central intervals at each `level`."""
    bounds = (0.5 + side * each / 2 for each in check_levels(level) for side in (-1, 1))
    return sorted({0.5, *(round(p, 12) for p in bounds)})


def fan_quantiles(paths: Array, labels: pd.Index, level: Levels = _LEVELS) -> pd.DataFrame:
    """What `fan` draws, from a row for each path. One path has no bands."""
    wanted = fan_probabilities(level) if len(paths) > 1 else [0.5]
    return pd.DataFrame(np.quantile(paths, wanted, axis=0).T, labels, wanted)


def fan_around(estimate: pd.Series, replicates: Array | None, level: Levels) -> pd.DataFrame:
    """What `fan` draws for an estimate: its own line, in the bands of its replicates, if any."""
    if replicates is None:
        return estimate.to_frame(0.5)
    quantiles = fan_quantiles(replicates, estimate.index, level)
    quantiles[0.5] = estimate.to_numpy()
    return quantiles


def describe_bands(level: Levels = _LEVELS, centre: str = "Median") -> str:
    """The subtitle of a fan chart whose legend names the series and not the bands."""
    *others, last = (f"{100 * each:g}%" for each in check_levels(level))
    listed = f"{', '.join(others)} and {last}" if others else last
    return f"{centre} with {listed} intervals"


def fan(
    ax: Axes,
    quantiles: pd.DataFrame,
    *,
    history: pd.Series | None = None,
    color: str = COLOURS[0],
    linestyle: str = "-",
    label: str | None = None,
    ylabel: str = "",
    log: bool = False,
    dots: bool = False,
) -> None:
    """Draw nested bands around a median, after the `history` that led to them.

    The columns of `quantiles` are probabilities, as from `fan_quantiles`. A `label` names the
    median in the legend; with None, the bands are named. `dots` marks the history as observed.
    """
    columns = sorted(quantiles.columns)
    for depth in range(len(columns) // 2):
        low, high = columns[depth], columns[-1 - depth]
        x, band = with_breaks(quantiles.index, quantiles[[low, high]].to_numpy())
        lone = _alone(band[:, 0])  # a band over one point would have no width
        x = np.sort(np.concatenate([x[~lone], x[lone] - 0.4, x[lone] + 0.4]))
        ax.fill_between(x, *band.repeat(1 + lone, axis=0).T, color=color, alpha=0.2, linewidth=0)
        if label is None:
            shade = 1 - 0.8 ** (depth + 1)
            name = f"{100 * (high - low):g}% interval"
            ax.fill_between([], [], color=color, alpha=shade, linewidth=0, label=name)
    if 0.5 in columns:
        marker = "x" if dots else "."  # a lone forecast must not pass for an observation
        line(ax, quantiles[0.5], color, linestyle, label=label and plain(label), marker=marker)
    if history is not None:
        shown = history.where(history > 0) if log else history
        if dots:
            ax.plot(shown.index.to_numpy(), shown.to_numpy(), ".", color=color, markersize=4)
        else:
            line(ax, shown, color)
    _name_axes(ax, quantiles.index, ylabel, log)


def line(
    ax: Axes,
    values: pd.Series,
    color: Any,
    linestyle: str = "-",
    *,
    label: str | None = None,
    marker: str = ".",
) -> None:
    """Draw a line that breaks at gaps, with a marker for each point that no line reaches."""
    x, y = with_breaks(values.index, values.to_numpy())
    ax.plot(x, y, color=color, linestyle=linestyle, label=label)
    if (lone := _alone(y)).any():
        ax.scatter(x[lone], y[lone], s=22, color=color, marker=marker, linewidths=1, zorder=2)


def curves(ax: Axes, frame: pd.DataFrame, *, ylabel: str = "", log: bool = False) -> None:
    """Draw each column of `frame` against its index.

    More years than there are colours are shaded in order, and the legend names a few as a key.
    """
    from matplotlib import colormaps

    n = frame.shape[1]
    shaded = n > len(COLOURS) and frame.columns.name == "year"
    key = np.linspace(0, n - 1, len(COLOURS)).round()
    for i, (name, column) in enumerate(frame.items()):
        shown = column.where(column > 0) if log else column
        if shaded:
            shade = colormaps["viridis"](0.9 * i / (n - 1))
            line(ax, shown, shade, label=plain(name) if i in key else None)
        else:
            line(ax, shown, colour(i), dashes(i), label=plain(name))
    _name_axes(ax, frame.index, ylabel, log)


def heat_map(
    ax: Axes,
    frame: pd.DataFrame,
    *,
    label: str,
    widths: Array | None = None,
    diverging: bool = False,
    signs: bool = False,
) -> None:
    """Colour an age-by-year table, whose rows span `widths` years of age.

    Missing cells, and ages and years that are skipped, are grey. `diverging` centres the colours
    on zero, and `signs` shows only which side of zero a cell is on.
    """
    from matplotlib.colors import ListedColormap

    x, columns = cell_edges(frame.columns, spans_of(frame.columns))
    y, rows = cell_edges(frame.index, spans_of(frame.index) if widths is None else widths)
    cells = np.full((len(y) - 1, len(x) - 1), np.nan)
    cells[np.ix_(rows, columns)] = frame.to_numpy(dtype=float)
    values = np.ma.masked_invalid(np.sign(cells) if signs else cells)
    style: dict[str, Any] = {"cmap": "viridis"}
    if signs:
        style = {"cmap": ListedColormap([colour(0), "white", colour(4)]), "vmin": -1.5, "vmax": 1.5}
    elif diverging:
        reach = float(np.abs(values.compressed()).max(initial=0)) or 1.0
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    ax.grid(False)
    ax.set_facecolor("0.75")
    mesh = ax.pcolormesh(x, y, values, rasterized=True, **style)
    bar = ax.figure.colorbar(mesh, ax=ax, label=label)
    if signs:
        bar.set_ticks([-1, 0, 1], labels=["Negative", "Zero", "Positive"])
    name_axis(ax.xaxis, frame.columns)
    name_axis(ax.yaxis, frame.index)


def scatter(ax: Axes, points: pd.Series, *, ylabel: str = "") -> None:
    """Draw values against their index, around a line at zero."""
    x, y = points.index.to_numpy(), points.to_numpy()
    ax.scatter(x, y, s=5, color=COLOURS[0], alpha=0.45, linewidths=0)
    ax.axhline(0, color="0.2", linewidth=0.8)
    _name_axes(ax, points.index, ylabel, log=False)


def _alone(values: Array) -> Array:
    """Which values have no neighbour to be joined to."""
    held = np.pad(np.isfinite(values), 1)
    return np.asarray(held[1:-1] & ~held[:-2] & ~held[2:])


def _name_axes(ax: Axes, across: pd.Index, ylabel: str, log: bool) -> None:
    name_axis(ax.xaxis, across)
    if ylabel:
        ax.set_ylabel(ylabel)
    if log:
        log_scale(ax)
