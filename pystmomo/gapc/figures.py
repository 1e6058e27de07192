"""Plots of a fit's parameters and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pystmomo import plots
from pystmomo.gapc.parameters import Coefficients, is_free, labels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pystmomo.gapc.fit import Fit

_RESIDUAL = "Scaled deviance residual"


def parameters(
    fit: Fit, replicates: Coefficients | None = None, level: float | tuple[float, ...] = ()
) -> Figure:
    """A panel for each estimated part, with bands if there are bootstrap replicates."""
    structure = fit.model._structure(fit.grid.ages)
    parts: list[tuple[str, int | None, str]] = [("ax", None, "Age effect ax")] * structure.static
    for term, factor in enumerate(structure.period):
        parts += [("bx", term, f"Age factor bx[{term + 1}]")] * is_free(factor)
        parts.append(("kt", term, f"Period index kt[{term + 1}]"))
    parts += [("b0x", None, "Age factor b0x")] * is_free(structure.cohort)
    parts += [("gc", None, "Cohort index gc")] * (structure.cohort is not None)
    figure, axes = plots.panels(len(parts), title=fit.name)
    for ax, (name, column, label) in zip(axes, parts, strict=True):
        pick = (...,) if column is None else (..., column)
        labels = labels_of(name, fit.grid)
        fan = pd.DataFrame({0.5: getattr(fit.estimate.coefficients, name)[pick]}, labels)
        if replicates is not None:  # the line stays the fit's own estimate
            for p in set(plots.fan_probabilities(level)) - {0.5}:
                fan[p] = np.quantile(getattr(replicates, name)[pick], p, axis=0)
        plots.fan(ax, fan, ylabel=label)
    plots.legend(figure)
    return figure


def residuals(fit: Fit, kind: str) -> Figure:
    """A heat map of the residuals or of their signs, or their scatter by age, year and cohort."""
    table = fit.residuals()
    if kind != "scatter":
        figure, (ax,) = plots.panels(title=fit.name)
        shown, label = (
            (np.sign(table), "Sign of residual") if kind == "sign" else (table, _RESIDUAL)
        )
        plots.heat_map(ax, shown, label=label, diverging=True)
        return figure
    ages, years = (
        each.ravel() for each in np.meshgrid(fit.grid.ages, fit.grid.years, indexing="ij")
    )
    figure, axes = plots.panels(3, title=fit.name, share_y=True)
    across = {"age": ages, "year": years, "cohort": years - ages}
    for ax, (name, labels) in zip(axes, across.items(), strict=True):
        points = pd.Series(table.to_numpy().ravel(), pd.Index(labels, name=name))
        plots.scatter(ax, points, ylabel=_RESIDUAL if name == "age" else "")
    return figure
