"""The adjustment that gives the gap between the sexes one variance in all years."""

from __future__ import annotations

import numpy as np

from pystmomo.errors import DataError
from pystmomo.results import Array


def equalise(gap: Array, year_group: Array, names: tuple[str, ...]) -> tuple[Array, Array]:
    """The adjusted gap, and each year group's residual SD (Li et al. 2023, section 2.2.3).

    A year effect (the mean over ages) and then an age effect are taken out of `gap`, which is age
    by year with NaN where missing. Each group's residuals are rescaled to the SD of all
    residuals, and the effects are put back. With one group nothing changes.
    """
    seen = ~np.isnan(gap)

    def mean(values: Array, axis: int) -> Array:
        cells = np.maximum(seen.sum(axis, keepdims=True), 1)
        return np.asarray(np.nansum(values, axis, keepdims=True) / cells)

    def spread(values: Array) -> float:
        return float(np.sqrt(np.nansum(values**2) / max((~np.isnan(values)).sum() - 1, 1)))

    residual = gap - mean(gap, 0)
    residual -= mean(residual, 1)
    spreads = np.array([spread(residual[:, year_group == i]) for i in range(len(names))])
    if len(names) == 1:
        return gap, spreads
    for name, sd in zip(names, spreads, strict=True):
        if sd < 1e-12:
            raise DataError(
                f"The year group {name!r} has too few cells of both sexes to show its variance. "
                "Merge it with another, or test more ages."
            )
    return gap + residual * (spread(residual) / spreads[year_group] - 1), spreads
