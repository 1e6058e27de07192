"""Fan charts of projected indices and rates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from pystmomo import plots
from pystmomo.data.scales import SCALE_NAMES
from pystmomo.projection.basis import ProjectedIndex, Projection
from pystmomo.results import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_indices(fans: list[tuple[ProjectedIndex, pd.DataFrame]], title: str) -> Figure:
    """A panel for each index, with its past and a fan of its quantiles."""
    figure, axes = plots.panels(len(fans), title=title)
    for ax, (index, quantiles) in zip(axes, fans, strict=True):
        kind = "Cohort" if index.labels.name == "cohort" else "Period"
        plots.fan(
            ax, quantiles, history=index.past, ylabel=plots.plain(f"{kind} index {index.symbol}")
        )
    plots.legend(figure)
    return figure


def plot_rates(projection: Projection, rows: Array, fans: list[pd.DataFrame], title: str) -> Figure:
    """Observed rates as dots and projected ones as fans, a colour for each age."""
    figure, (ax,) = plots.panels(title=title)
    ages = projection.grid.ages[rows]
    for i, (age, quantiles) in reversed(list(enumerate(zip(ages, fans, strict=True)))):
        plots.fan(
            ax,
            quantiles,
            history=projection._observed(age),
            color=plots.colour(i),
            linestyle=plots.dashes(i),
            label=plots.name_age(projection.grid, age),
            ylabel=SCALE_NAMES[projection.scale],
            log=True,
            dots=True,
        )
    plots.legend(figure)
    return figure
