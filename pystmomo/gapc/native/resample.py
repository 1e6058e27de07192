"""Bootstrap samples of deaths."""

from __future__ import annotations

import numpy as np

from pystmomo.gapc.cells import Cells
from pystmomo.gapc.engine import Resampling
from pystmomo.gapc.likelihood import cell_deviances, deviance_residuals
from pystmomo.projection.predictor import Link
from pystmomo.results import Array


def draw(rng: np.random.Generator, n: int, cells: Cells, rates: Array, how: Resampling) -> Array:
    """`n` resampled tables of the deaths of a population that was fitted with those `rates`."""
    if how.kind == "residual":
        return residual(rng, n, cells, rates, deviance_residuals(*cells.with_rates(rates)))
    data = cells.data
    mean = data.death_array if how.deaths == "observed" else rates * data.exposure_array
    return semiparametric(rng, n, cells, mean)


def semiparametric(rng: np.random.Generator, n: int, cells: Cells, mean: Array) -> Array:
    """`n` tables of Poisson or binomial deaths with that mean; NaN where a cell has no weight."""
    used = cells.weights > 0
    samples = np.full((n, *used.shape), np.nan)
    size, exposures = (n, int(used.sum())), cells.data.exposure_array[used]
    if cells.link == "log":
        samples[:, used] = rng.poisson(mean[used], size)
    else:  # rounding up a fractional exposure must not let more die than were exposed
        lives = np.round(exposures).astype(np.int64)
        samples[:, used] = np.minimum(rng.binomial(lives, mean[used] / exposures, size), exposures)
    return samples


def residual(
    rng: np.random.Generator, n: int, cells: Cells, rates: Array, residuals: Array
) -> Array:
    """`n` tables of the deaths that would have resampled deviance residuals."""
    used = cells.weights > 0
    drawn = rng.choice(residuals[np.isfinite(residuals)], (n, int(used.sum())))
    samples = np.full((n, *used.shape), np.nan)
    samples[:, used] = deaths_with_residual(
        cells.link, drawn, cells.data.exposure_array[used], rates[used]
    )
    return samples


def deaths_with_residual(link: Link, residuals: Array, exposures: Array, rates: Array) -> Array:
    """Invert the deviance residual. One beyond reach gives no deaths, or the whole exposure."""
    expected = exposures * rates
    most = exposures if link == "logit" else np.full_like(exposures, np.inf)
    floor = residuals <= -np.sqrt(cell_deviances(link, np.zeros_like(expected), exposures, rates))
    ceiling = np.zeros_like(floor)
    if link == "logit":
        ceiling = residuals >= np.sqrt(cell_deviances(link, exposures, exposures, rates))
    sd = np.sqrt(expected if link == "log" else expected * (1 - rates))
    # So near the mean, the deviance is lost in rounding and the normal approximation is exact.
    settled = floor | ceiling | (np.abs(residuals) < 1e-3)
    start = np.clip(expected + residuals * sd, 1e-9 * expected, most * (1 - 1e-9))
    deaths = start
    with np.errstate(all="ignore"):
        for _ in range(100):  # the deviance is convex, so Newton's method keeps to its side
            slope = np.log(deaths / expected)
            if link == "logit":
                slope -= np.log((exposures - deaths) / (exposures - expected))
            excess = cell_deviances(link, deaths, exposures, rates) - residuals**2
            step = np.where(settled, 0, excess / (2 * slope))
            deaths = np.clip(
                deaths - step, deaths / 100, deaths + 0.99 * np.minimum(most - deaths, 1e300)
            )
            if (np.abs(step) < 1e-5 * sd).all():
                break
    return np.asarray(np.where(floor, 0, np.where(ceiling, most, deaths)))
