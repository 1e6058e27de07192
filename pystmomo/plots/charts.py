"""The charts that every result draws with: fans, curves, heat maps and scatters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pystmomo.checks import check_levels
from pystmomo.plots.canvas import COLOURS, colour, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan_probabilities(level: float | Iterable[float] = (0.5, 0.8, 0.95)) -> list[float]:
    """The quantiles that `fan` needs for central intervals at each `level`."""
    bounds = (0.5 + side * each / 2 for each in check_levels(level) for side in (-1, 1))
    return sorted({0.5, *(round(p, 12) for p in bounds)})


def describe_bands(level: float | Iterable[float]) -> str:
    """The subtitle of a fan chart whose legend names the series and not the bands."""
    return f"Median with {', '.join(f'{100 * each:g}%' for each in check_levels(level))} intervals"


def fan(
    ax: Axes,
    quantiles: pd.DataFrame,
    *,
    history: pd.Series | None = None,
    color: str = COLOURS[0],
    label: str | None = None,
    ylabel: str = "",
    log: bool = False,
    dots: bool = False,
) -> None:
    """Draw nested bands around a median, after the `history` that led to them.

    The columns of `quantiles` are probabilities, as from `fan_probabilities`. A `label` names the
    median in the legend; without one, the bands are named. `dots` marks the history as observed.
    """
    x = quantiles.index.to_numpy(dtype=float)
    if len(x) == 1:  # a band over one point has no width
        x, quantiles = x + np.array([-0.3, 0.3]), quantiles.iloc[[0, 0]]
    columns = sorted(quantiles.columns)
    for depth in range(len(columns) // 2):
        low, high = columns[depth], columns[-1 - depth]
        band = quantiles[low].to_numpy(dtype=float), quantiles[high].to_numpy(dtype=float)
        ax.fill_between(x, *band, color=color, alpha=0.2, linewidth=0)
        if label is None:
            shade = 1 - 0.8 ** (depth + 1)
            name = f"{100 * (high - low):g}% interval"
            ax.fill_between([], [], color=color, alpha=shade, linewidth=0, label=name)
    if 0.5 in columns:
        ax.plot(x, quantiles[0.5].to_numpy(), color=color, label=label and plain(label))
    if history is not None:
        style: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 4} if dots else {}
        shown = history.where(history > 0) if log else history
        ax.plot(shown.index.to_numpy(), shown.to_numpy(), color=color, **style)
    _name_axes(ax, quantiles.index, ylabel, log)


def curves(ax: Axes, frame: pd.DataFrame, *, ylabel: str = "", log: bool = False) -> None:
    """Draw each column of `frame` against its index."""
    for i, (name, column) in enumerate(frame.items()):
        shown = column.where(column > 0) if log else column
        dashes = ("-", "--", ":", "-.")[i // len(COLOURS) % 4]
        ax.plot(frame.index.to_numpy(), shown.to_numpy(), dashes, c=colour(i), label=plain(name))
    _name_axes(ax, frame.index, ylabel, log)


def heat_map(ax: Axes, frame: pd.DataFrame, *, label: str, diverging: bool = False) -> None:
    """Colour an age-by-year table; missing cells are grey. `diverging` centres colours on zero."""
    values = np.ma.masked_invalid(frame.to_numpy(dtype=float))
    style: dict[str, Any] = {"cmap": "viridis"}
    if diverging:
        reach = float(np.abs(values).max())
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    ax.grid(False)
    ax.set_facecolor("0.75")
    x, y = frame.columns.to_numpy(), frame.index.to_numpy()
    mesh = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    _name_axes(ax, frame.columns, _axis_name(frame.index), log=False)


def scatter(ax: Axes, points: pd.Series, *, ylabel: str = "") -> None:
    """Draw values against their index, around a line at zero."""
    x, y = points.index.to_numpy(), points.to_numpy()
    ax.scatter(x, y, s=5, color=COLOURS[0], alpha=0.45, linewidths=0)
    ax.axhline(0, color="0.2", linewidth=0.8)
    _name_axes(ax, points.index, ylabel, log=False)


def _axis_name(index: pd.Index) -> str:
    name = str(index.name or "").replace("_", " ")
    return {"age": "Age (years)", "cohort": "Year of birth"}.get(name, name.capitalize())


def _name_axes(ax: Axes, across: pd.Index, ylabel: str, log: bool) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    ax.set_xlabel(_axis_name(across))
    if across.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))
    if ylabel:
        ax.set_ylabel(ylabel)
    if log:

        def minor(value: float, _: object) -> str:
            low, high = ax.get_ylim()
            round_enough = high < 4 * low or (high < 300 * low and f"{value:e}"[0] in "25")
            return f"{value:g}" if round_enough else ""

        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(FuncFormatter(minor))
