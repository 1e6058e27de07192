"""The discrete beta kernel, and weighted means of a table under one kernel for each axis.

With p the positions along an axis, scaled to lie inside (0, 1), Zhao et al.'s equation 12 at z,
divided by its value at the mode x, is exp(-KL(p(x), p(z)) / h), where KL is the divergence
between two Bernoulli distributions. That form gives the weights in logs, and cannot overflow.

The kernel of a cell is the product of its age's and its year's, so a mean over the table is two
matrix products, and the cell-by-cell smoother is never formed.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pystmomo.parallel import blocks
from pystmomo.results import Array

# Beside a total weight below this, the weights that `_exp` sets to zero would matter.
_FAINT = 1e-130
# Products of two weights smaller than exp(-354) would be subnormal, which is very slow.
_NEGLIGIBLE = -350.0
_DIRECT_VALUES = 2_000_000


def divergences(starts: Array, widths: Array) -> Array:
    """KL from each interval's midpoint (down) to each other's (across)."""
    p = (starts + widths / 2 - starts[0]) / (starts[-1] + widths[-1] - starts[0])
    x, z = p[:, None], p[None, :]
    return np.asarray(x * np.log(x / z) + (1 - x) * np.log((1 - x) / (1 - z)))


def no_smoothing(n: int) -> Array:
    """The log weights of an axis that is left as it is."""
    return np.where(np.eye(n, dtype=bool), 0.0, -np.inf)


def mean(down: Array, across: Array, values: Array, known: Array) -> Array:
    """The weighted mean of the known cells around each cell; NaN where none has weight.

    `down` and `across` are the log weights of the ages and of the years. `values` is 0 where it
    is not `known`.
    """
    total, weight = _exp(down) @ np.stack([values, known]) @ _exp(across).T
    return _ratio(total, weight, down, across, values, known, leave_out=False)


def mean_of_others(down: Array, across: Array, values: Array, known: Array) -> Array:
    """`mean` at the known cells, each without its own value.

    The others are the other ages in any year, and the other years at the same age. Adding those
    two parts, rather than taking the cell from the whole, keeps every digit at narrow bandwidths.
    """
    (ages, age_scale), (years, year_scale) = _off_diagonal(down), _off_diagonal(across)
    largest = np.maximum.outer(age_scale, year_scale)
    both = np.stack([values, known])
    total, weight = (ages @ both @ _exp(across).T) * _exp(age_scale[:, None] - largest) + (
        both @ years.T
    ) * _exp(year_scale - largest)
    weight[~known] = np.nan
    return _ratio(total, weight, down, across, values, known, leave_out=True)


def variance(down: Array, across: Array, variances: Array, known: Array) -> Array:
    """The variance of `mean` when the cells are independent."""
    weight = _exp(down) @ known @ _exp(across).T
    # Squared weights are those of half the bandwidth, so they too have a safe mean.
    squares = _exp(2 * down) @ known @ _exp(2 * across).T
    faint = weight < 1e-60
    share = squares / np.where(faint, 1.0, weight) ** 2
    for rows, columns, weights in _exact_weights(down, across, known, faint, leave_out=False):
        share[rows, columns] = (weights**2).sum(axis=1)
    return np.asarray(share * mean(2 * down, 2 * across, variances, known))


def degrees_of_freedom(down: Array, across: Array, known: Array) -> float:
    """The trace of the smoother: the sum of the shares that cells have in their own means."""
    return float((1 / (_exp(down) @ known @ _exp(across).T)[known]).sum())


def _exp(logs: Array) -> Array:
    return np.asarray(np.exp(np.maximum(logs, _NEGLIGIBLE)) * (logs > _NEGLIGIBLE))


def _off_diagonal(logs: Array) -> tuple[Array, Array]:
    """The weights of the other positions, each row scaled to a maximum of 1, and the log scales."""
    others = logs.copy()
    np.fill_diagonal(others, -np.inf)
    scale = np.maximum(others.max(axis=1), -1e300)
    return _exp(others - scale[:, None]), scale


def _ratio(
    total: Array,
    weight: Array,
    down: Array,
    across: Array,
    values: Array,
    known: Array,
    leave_out: bool,
) -> Array:
    faint = weight < _FAINT
    means = total / np.where(faint, np.nan, weight)
    for rows, columns, weights in _exact_weights(down, across, known, faint, leave_out):
        means[rows, columns] = weights @ values[known]
    return np.asarray(means)


def _exact_weights(
    down: Array, across: Array, known: Array, cells: Array, leave_out: bool
) -> Iterator[tuple[Array, Array, Array]]:
    """For cells far from any data, the known cells' shares, normalised before leaving logs."""
    if not cells.any():
        return
    ages, years = np.nonzero(known)
    all_rows, all_columns = np.nonzero(cells)
    for part in blocks(len(all_rows), _DIRECT_VALUES // len(ages)):
        rows, columns = all_rows[part], all_columns[part]
        logs = down[rows][:, ages] + across[columns][:, years]
        if leave_out:
            logs[(rows[:, None] == ages) & (columns[:, None] == years)] = -np.inf
        weights = _exp(logs - np.maximum(logs.max(axis=1, keepdims=True), -1e300))
        total = weights.sum(axis=1, keepdims=True)
        yield rows, columns, weights / np.where(total > 0, total, np.nan)
