"""Figures, colours and legends in one style, without touching matplotlib's global settings."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A900")


def colour(i: int) -> str:
    """The colour of the `i`th series."""
    return COLOURS[i % len(COLOURS)]


def plain(text: object) -> str:
    """Keep a user's name as text: matplotlib reads dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    n: int = 1,
    *,
    columns: int = 3,
    title: str = "",
    size: tuple[float, float] | None = None,
    share_y: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure with `n` panels, at most `columns` across, each of `size` inches."""
    import matplotlib.pyplot as plt

    columns = 2 if (n, columns) == (4, 3) else min(n, columns)
    rows = math.ceil(n / columns)
    width, height = size or {1: (7.0, 4.4), 2: (4.8, 3.5)}.get(columns, (3.7, 3.1))
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    axes: list[Axes] = []
    for i in range(n):
        ax = figure.add_subplot(rows, columns, i + 1, sharey=axes[0] if share_y and i else None)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92", linewidth=0.7)
        ax.set_axisbelow(True)
        axes.append(ax)
    if title:
        figure.suptitle(plain(title))
    return figure, axes


def legend(figure: Figure, title: str | None = None) -> None:
    """One legend for all panels, to the right of the first row, where it can hide nothing."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            entries.setdefault(label, handle)
    if entries:
        places = [(ax, ax.get_subplotspec()) for ax in figure.axes]
        first_row = [ax for ax, place in places if place is not None and place.is_first_row()]
        first_row[-1].legend(
            list(entries.values()),
            list(entries),
            title=title,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            frameon=False,
            fontsize="small",
        )
