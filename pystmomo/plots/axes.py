"""Names and ticks of axes, and where the ages and years along them have gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from pystmomo.results import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


class Ages(Protocol):
    """The part of a grid that names its ages."""

    @property
    def ages(self) -> Array:
        """The first age of each row."""

    @property
    def widths(self) -> Array:
        """The years of age in each row."""

    @property
    def open_age(self) -> bool:
        """Whether the last row has no end."""


def name_age(grid: Ages, age: int) -> str:
    """For example "Age 65", "Ages 65-69" or "Ages 110+"."""
    if grid.open_age and age == grid.ages[-1]:
        return f"Ages {age}+"
    width = grid.widths[grid.ages.searchsorted(age)]
    return f"Age {age}" if width == 1 else f"Ages {age}-{age + width - 1}"


def name_axis(axis: Axis, index: pd.Index) -> None:
    """Name an axis after `index`, with whole ticks for whole labels."""
    from matplotlib.ticker import MaxNLocator

    name = str(index.name or "").replace("_", " ")
    names = {"age": "Age (years)", "cohort": "Year of birth"}
    axis.set_label_text(names.get(name, name.capitalize()))
    if index.dtype.kind in "iu":
        ticks = MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        axis.set_major_locator(ticks)


def write_in_full(axis: Axis) -> None:
    """Write large amounts as 25,000,000, not as 2.5 with a "1e7" in the corner."""
    from matplotlib.ticker import FuncFormatter

    if 1e4 <= np.abs(axis.get_view_interval()).max() < 1e15:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.15g}"))


def log_scale(ax: Axes) -> None:
    """Make the vertical axis logarithmic, with its ticks written as decimals."""
    from matplotlib.ticker import FuncFormatter

    def major(value: float, _: object = None) -> str:
        return f"{value:.9f}".rstrip("0") if 1e-7 < value < 1e-4 else f"{value:g}"

    def minor(value: float, _: object) -> str:
        low, high = ax.get_ylim()
        round_enough = high < 4 * low or (high < 300 * low and f"{value:e}"[0] in "25")
        return major(value) if round_enough else ""

    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(major))
    ax.yaxis.set_minor_formatter(FuncFormatter(minor))


def spans_of(index: pd.Index) -> Array:
    """The years that each label covers: one, unless their spacing shows ages to be groups."""
    steps = np.diff(index.to_numpy())
    after_infancy = steps[1:] if tuple(index[:2]) == (0, 1) else steps
    if index.name == "age" and len(after_infancy) and (after_infancy > 1).all():
        return np.append(steps, steps[-1])
    return np.ones(len(index), dtype=int)


def with_breaks(index: pd.Index, values: Array) -> tuple[Array, Array]:
    """Places and rows of values, with a row of NaN wherever ages or years are skipped.

    Evenly spaced labels, as of a census every ten years, skip nothing.
    """
    x, values = index.to_numpy(dtype=float), np.asarray(values, dtype=float)
    if index.name not in ("age", "year", "cohort") or len(x) < 3:
        return x, values
    steps = np.diff(x)
    after = np.flatnonzero(steps > np.maximum(steps.min(), spans_of(index)[:-1]))
    return np.insert(x, after + 1, x[after] + 1), np.insert(values, after + 1, np.nan, axis=0)


def cell_edges(index: pd.Index, spans: Array) -> tuple[Array, Array]:
    """The edges of a map's cells along one axis, and each label's cell. The others are gaps."""
    starts = index.to_numpy(dtype=float) - 0.5
    edges = np.union1d(starts, starts + spans)
    return edges, edges.searchsorted(starts)
