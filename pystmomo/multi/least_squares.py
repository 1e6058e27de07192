"""The closed-form fits of log rates, which are shaped (population, age, year)."""

from __future__ import annotations

import numpy as np

from pystmomo.multi.parameters import Counts, MultiCoefficients, MultiEstimate
from pystmomo.results import Array

# An index this small beside the log rates is what rounding leaves of an exact zero.
_ROUNDING = 1e-11
_STILL = 1e-12  # the largest move of a log rate in the last sweep
_MAX_SWEEPS = 5_000


def table(counts: Counts) -> tuple[Array, Array, Array, Array]:
    """Log rates and weights at the ages and years that have weight, and masks of those."""
    ages, years = counts.weights.any(axis=(0, 2)), counts.weights.any(axis=(0, 1))
    deaths, exposures, weights = (each[:, ages][:, :, years] for each in counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_rates = np.where(weights > 0, np.log(deaths / exposures), 0)
    return log_rates, weights, np.asarray(ages), np.asarray(years)


def lee_carter(log_rates: Array, weights: Array) -> MultiEstimate:
    """Each population's mean by age, and the leading singular pair of the rest.

    Where cells have unequal weights, regressions on each factor in turn go on from there to the
    weighted least-squares fit (Wilmoth 1993). Every age and year must have some weight.
    """
    y, w = log_rates, weights
    total = w.sum(axis=2, keepdims=True)
    mean = (w * y).sum(axis=2, keepdims=True) / total
    centred = np.where(w > 0, y - mean, 0)
    b, k = _singular_pair(centred)
    k, level = k.transpose(0, 2, 1), np.zeros_like(mean)
    moved = np.where((np.ptp(w, axis=(1, 2)) > 0) & k.any(axis=(1, 2)), np.inf, 0)
    for _ in range(_MAX_SWEEPS):
        if not (going := moved > _STILL).any():
            break
        before = level + b * k
        wg, rest = w[going], centred[going]
        index = (wg * b[going] * (rest - level[going])).sum(axis=1, keepdims=True)
        k[going] = index = index / (wg * b[going] ** 2).sum(axis=1, keepdims=True)
        middle = (wg * index).sum(axis=2, keepdims=True) / total[going]
        spread = (wg * (index - middle) ** 2).sum(axis=2, keepdims=True)
        b[going] = (wg * index * rest).sum(axis=2, keepdims=True) / np.maximum(spread, 1e-20)
        level[going] = -b[going] * middle
        moved = np.abs(level + b * k - before).max(axis=(1, 2))
    return MultiEstimate(
        MultiCoefficients((mean + level)[:, :, 0], b, k.transpose(0, 2, 1)), moved <= _STILL
    )


def li_lee(log_rates: Array, weights: Array, svd: bool) -> MultiCoefficients:
    """TSSVD, or else TSWLS (Zhao et al. 2020). The populations' `weights` sum to 1."""
    n = len(log_rates)
    ax = log_rates.mean(axis=2)  # equation 5
    centred = log_rates - ax[:, :, None]
    pooled = np.tensordot(weights, centred, axes=1)[None]
    bx, kt = _sum_and_regress(pooled)  # equations 6 and 7
    common = MultiCoefficients(ax, bx.repeat(n, axis=0), kt.repeat(n, axis=0))
    left = centred - common.part(0)
    specific = _singular_pair(left) if svd else _sum_and_regress(left)  # equations 9 and 10
    return common.plus(MultiCoefficients(np.zeros_like(ax), *specific))


def _sum_and_regress(cells: Array) -> tuple[Array, Array]:
    """The index is the sum over ages, and the age factor each age's slope on it."""
    kt = cells.sum(axis=1)[:, :, None]
    squares = (kt**2).sum(axis=1, keepdims=True)
    return _unless_empty(cells @ kt / np.where(squares > 0, squares, 1), kt)


def _singular_pair(cells: Array) -> tuple[Array, Array]:
    u, s, vt = np.linalg.svd(cells, full_matrices=False)
    bx, kt = u[:, :, :1], (s[:, :1] * vt[:, 0])[:, :, None]
    # LAPACK's sign is arbitrary, and a factor that sums to zero cannot be given one by its sum.
    sign = np.sign(np.take_along_axis(bx, np.abs(bx).argmax(axis=1)[:, None], axis=1))
    return _unless_empty(bx * sign, kt * sign)


def _unless_empty(bx: Array, kt: Array) -> tuple[Array, Array]:
    """Where there is nothing to explain, a zero index and a level age factor instead of noise."""
    empty = np.abs(kt).max(axis=1, keepdims=True) < _ROUNDING * bx.shape[1]
    return np.where(empty, 1 / bx.shape[1], bx), np.where(empty, 0.0, kt)
