"""Kannisto's curve, logit m(x) = level + slope x, fitted to many sets of rates at once.

Arrays are shaped (..., age). `x` should be centred near the fitted ages.
"""

from __future__ import annotations

import numpy as np

from pystmomo.errors import DataWarning, warn
from pystmomo.projection.predictor import inverse_link
from pystmomo.results import Array

_MAX_STEPS = 200


def least_squares(m: Array, x: Array) -> tuple[Array, Array]:
    """Regress logit m on age, over the rates that have a logit; NaN where under two do."""
    usable = (m > 0) & (m < 1)
    if usable.all():
        y, centred = np.log(m / (1 - m)), x - x.mean()
        slope = y @ (centred / (centred @ centred))
        return _rising(y @ np.full(len(x), 1 / len(x)), slope, x.mean())
    m = np.where(usable, m, 0.5)
    return _rising(*_line(np.log(m / (1 - m)), usable.astype(float), x))


def poisson(deaths: Array, exposures: Array, x: Array) -> tuple[Array, Array]:
    """Maximise the Poisson likelihood by Fisher scoring; NaN where it has no maximum."""
    usable = (exposures > 0) & ~np.isnan(deaths)
    deaths, exposures = np.where(usable, deaths, 0), np.where(usable, exposures, 0)
    crude = deaths / np.where(usable, exposures, 1)
    start = np.clip(crude, 1e-3, 0.9)
    mean, slope, centre = _line(np.log(start / (1 - start)), deaths, x)
    level = mean - slope * centre
    for _ in range(_MAX_STEPS):
        m = np.clip(curve(level[..., None], slope[..., None], x), 1e-9, 1 - 1e-9)
        mean, turn, centre = _line((crude - m) / (m * (1 - m)), exposures * m * (1 - m) ** 2, x)
        # No step moves a logit by more than one, which keeps scoring stable on sparse data.
        size = np.abs(mean) + np.abs(turn) * np.ptp(x)
        damping = 1 / np.maximum(size, 1)
        level, slope = level + damping * (mean - turn * centre), slope + damping * turn
        if not (size > 1e-10).any():
            break
    found = np.where(size < 1e-6, 1, np.nan)
    return _rising(found * (level + slope * centre), found * slope, centre)


def curve(level: Array, slope: Array, x: Array) -> Array:
    """The central rates on the curve."""
    return inverse_link(level + slope * x, "logit")


def _line(y: Array, weights: Array, x: Array) -> tuple[Array, Array, Array]:
    """A weighted regression: the mean of y, the slope and the mean of x."""
    weights = np.where((weights > 0).sum(axis=-1, keepdims=True) < 2, np.nan, weights)
    weights = weights / weights.sum(axis=-1, keepdims=True)
    centre = weights @ x
    centred = x - centre[..., None]
    slope = (weights * centred * y).sum(axis=-1) / (weights * centred**2).sum(axis=-1)
    return (weights * y).sum(axis=-1), slope, centre


def _rising(mean: Array, slope: Array, centre: Array) -> tuple[Array, Array]:
    if (slope < -1e-9).any():
        warn(
            "In some years or paths mortality falls with age where the Kannisto curve is fitted, "
            "so the curve is held level there. Fit it on other ages, with ages= of close_ages.",
            DataWarning,
        )
    slope = np.maximum(slope, 0)
    return mean - slope * centre, slope
