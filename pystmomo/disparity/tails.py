"""P-values of the KPSS and Durbin-Watson statistics, both quadratic forms in normal variables.

statsmodels has no p-value for Durbin-Watson, and holds that of KPSS between 0.01 and 0.1, where
no correction for many tests could work.
"""

from __future__ import annotations

import numpy as np

from pystmomo.results import Array

_TERMS = 100  # of the KPSS series; the rest has a variance below 1e-8, and enters by its mean
_STEP = 0.1
_NODES = np.arange(0, 14, _STEP)


def upper_tail(weights: Array, x: float) -> float:
    """P(sum of weights[i] z[i]^2 > x), for independent standard normal z and x >= 0.

    With M the moment generating function, this is the integral of M(s) exp(-s x) / (2 pi i s)
    upward through any c > 0 at which M exists. Taking c at the saddle point keeps relative
    accuracy in the far tail, and bending the path rightward damps the oscillation of exp(-s x).
    """
    from scipy.optimize import brentq

    if weights.max() <= 1e-12:
        return 0.0
    pole = 0.5 / weights.max()
    c = brentq(
        lambda s: (weights / (1 - 2 * weights * s)).sum() - x - 1 / s,
        1e-18 * pole,
        (1 - 1e-12) * pole,
    )
    width = (2 * ((weights / (1 - 2 * weights * c)) ** 2).sum() + c**-2) ** -0.5
    bend = 0.5 if x > 0 else 0.0
    s = c + width * (bend * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES))
    ds = width * (bend * np.sinh(_NODES) + 1j * np.cosh(_NODES))
    log_m = -0.5 * np.log(1 - 2 * np.outer(s, weights)).sum(axis=1)
    with np.errstate(under="ignore"):
        heights = (np.exp(log_m - s * x) * ds / s).imag
    return float(np.clip((heights.sum() - heights[0] / 2) * _STEP / np.pi, 0, 1))


def kpss_p_value(statistic: float, trend: str) -> float:
    """The upper tail of the limiting distribution, which Kwiatkowski et al. (1992) tabulate."""
    k = np.arange(1, _TERMS + 1)
    if trend == "c":  # the eigenvalues of the Brownian bridge
        weights, mean = (k * np.pi) ** -2.0, 1 / 6
    else:  # and of the second-level bridge, half of which come from the roots of tan z = z
        roots = k * np.pi
        for _ in range(15):
            roots = k * np.pi + np.arctan(roots)
        weights, mean = np.append(2 * k * np.pi, 2 * roots) ** -2.0, 1 / 15
    x = statistic - (mean - weights.sum())
    return upper_tail(weights, x) if x > 0 else 1.0


def durbin_watson(series: Array) -> tuple[float, float]:
    """The statistic about the mean, and its exact p-value against positive autocorrelation."""
    n = len(series)
    statistic = float((np.diff(series) ** 2).sum() / (n * series.var()))
    eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(1, n) / n)
    return statistic, upper_tail(statistic - eigenvalues, 0.0)
