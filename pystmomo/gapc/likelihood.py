"""The Poisson and binomial likelihoods, as StMoMo defines them.

Arrays end with the axes (age, year), and sums run over those two. A cell with no weight counts for
nothing, whatever it holds.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from pystmomo.projection.predictor import Link
from pystmomo.results import Array

_CELLS = (-2, -1)
_NUDGE = 1e-5  # StMoMo adds this to deaths in residuals, so that a zero has a logarithm


def log_likelihood(link: Link, deaths: Array, exposures: Array, rates: Array, w: Array) -> Array:
    """The weighted log-likelihood, with its constant. The binomial coefficient rounds counts."""
    with np.errstate(all="ignore"):
        if link == "log":
            expected = exposures * rates
            cells = xlogy(deaths, expected) - expected - gammaln(deaths + 1)
        else:
            # Rounding deaths / exposures * exposures breaks ties at one half as StMoMo does.
            n, k = np.round(exposures), np.round(deaths / exposures * exposures)
            cells = xlogy(deaths, rates) + xlog1py(exposures - deaths, -rates)
            cells += gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return np.asarray(np.where(w > 0, w * cells, 0).sum(axis=_CELLS))


def cell_deviances(link: Link, deaths: Array, exposures: Array, rates: Array) -> Array:
    """Twice the log-likelihood that each cell would gain from a perfect fit."""
    with np.errstate(all="ignore"):
        expected = exposures * rates
        half = xlogy(deaths, deaths / expected)
        if link == "log":
            half += expected - deaths
        else:
            half += xlogy(exposures - deaths, (exposures - deaths) / (exposures - expected))
    return np.asarray(2 * half)


def deviance(
    link: Link, deaths: Array, exposures: Array, rates: Array, w: Array, *, full: bool = False
) -> Array:
    """The deviance. Unless `full`, it omits cells where nobody or everybody died, as StMoMo's."""
    counted = w > 0
    if not full:
        counted = counted & (deaths > 0) & ((deaths < exposures) | (link == "log"))
    cells = np.where(counted, cell_deviances(link, deaths, exposures, rates), 0)
    return np.asarray((w * cells).sum(axis=_CELLS))


def deviance_residuals(
    link: Link, deaths: Array, exposures: Array, rates: Array, w: Array
) -> Array:
    """Signed roots of the weighted cell deviances; NaN where a cell has no weight."""
    nudged = deaths + _NUDGE if link == "log" else np.minimum(deaths + _NUDGE, exposures)
    squares = np.where(w > 0, np.abs(cell_deviances(link, nudged, exposures, rates)), np.nan)
    return np.asarray(np.sign(nudged - exposures * rates) * np.sqrt(w * squares))
