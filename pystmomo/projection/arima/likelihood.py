"""The Gaussian likelihood of an ARIMA process.

Let w be the differenced series less its constant. Keep its first p values and replace the rest
by w(t) - ar1 w(t-1) - ... - arp w(t-p), which is a moving average. The result has a banded
covariance matrix, whose Cholesky factor turns it into independent shocks (Ansley 1979).

A missing value is given any number, and a regression dummy that takes it out again. With a term
for the dummies' determinant, this is the exact likelihood of the observed values (Gomez,
Maravall and Pena 1999).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pystmomo.projection.arima import banded
from pystmomo.projection.arima.polynomials import (
    ar_from_partial,
    arma_covariances,
    with_lag_zero,
)
from pystmomo.results import Array


@dataclass(frozen=True)
class Sample:
    """A batch of series that share their missing times, ready for the likelihood."""

    levels: Array  # (batch, time), with stand-ins at the missing times
    missing: Array  # (time,)
    d: int
    changes: Array  # (batch, time - d): the levels differenced d times
    dummies: Array  # (missing time, time - d): the effect of each stand-in on the changes

    @classmethod
    def of(cls, series: Array, d: int) -> Sample:
        """Prepare `series`, shaped (batch, time) with NaN where missing."""
        missing = np.isnan(series[0])
        observed, gaps = np.flatnonzero(~missing), np.flatnonzero(missing)
        # A neighbour as the stand-in keeps the dummies' coefficients, and so rounding, small.
        neighbour = observed[np.maximum(np.cumsum(~missing) - 1, 0)]
        levels = series.take(neighbour, axis=1)
        pulses = (gaps[:, None] == np.arange(len(missing))).astype(float)
        return cls(levels, missing, d, np.diff(levels, d), np.diff(pulses, d))

    def take(self, rows: Array) -> Sample:
        """The same sample for some of the series."""
        return replace(self, levels=self.levels[rows], changes=self.changes[rows])

    @property
    def size(self) -> int:
        """The number of observations left after differencing."""
        return self.changes.shape[1] - len(self.dummies)

    def complete(self, lags: int = 0) -> Array:
        """Flag the changes that, like the `lags` before them, involve no missing value."""
        window = np.ones(self.d + lags + 1)
        return np.asarray(np.convolve(self.missing, window, "valid") == 0)


def _ar_filter(values: Array, ar: Array) -> Array:
    """w(t) - ar1 w(t-1) - ... - arp w(t-p) along the last axis, from time p on."""
    p, times = ar.shape[1], values.shape[-1]
    result = values[..., p:]
    for lag in range(1, p + 1):
        result = result - ar[:, lag - 1, None] * values[..., p - lag : times - lag]
    return result


def whiten(w: Array, dummies: Array, partial: Array, ma: Array) -> tuple[Array, Array]:
    """Turn `w` and the dummies into independent terms, each with the variance of a shock.

    Returns them shaped (1 + dummy, batch, time), and the log determinant of w's covariance
    matrix, which is infinite where the coefficients are not admissible.
    """
    batch, times = w.shape
    p, q = partial.shape[1], ma.shape[1]
    values = np.empty((1 + len(dummies), batch, times))
    values[0], values[1:] = w, dummies[:, None]
    if p:
        values[..., p:] = _ar_filter(values, ar_from_partial(partial))
    if p + q == 0:
        return values, np.zeros(batch)

    ww, uw, uu = arma_covariances(partial, ma)
    admissible = np.isfinite(uu[0] + ww.sum(axis=0))
    # Without MA terms, all but the first p values are independent already.
    head = times if q else p
    by_lag = np.zeros((batch, max(p, q + 1)))
    by_lag[:, : q + 1] = uu.T
    band = banded.constant_band(by_lag, head)
    band[:, :p, : q + 1] = uw.T[:, None]
    for t in range(p):
        band[:, t, : p - t] = ww[: p - t].T
    if not admissible.all():
        band[~admissible], values[:, ~admissible] = np.eye(1, band.shape[2]), 0.0
    admissible &= banded.cholesky(band)
    values[..., :head] = banded.solve_lower(band, values[..., :head])
    log_determinant = 2 * np.log(band[:, :, 0]).sum(axis=1)
    return values, np.where(admissible, log_determinant, np.inf)


def remove_dummies(whitened: Array) -> tuple[Array, Array]:
    """Regress the first column on the others, by Gram-Schmidt, which overwrites them.

    Returns the residuals and the log determinant of the dummies' cross-products.
    """
    log_determinant = np.zeros(whitened.shape[1])
    for k in range(len(whitened) - 1, 0, -1):
        length = (whitened[k] ** 2).sum(axis=-1)
        slopes = (whitened[:k] * whitened[k]).sum(axis=-1) / length
        whitened[:k] -= slopes[..., None] * whitened[k]
        log_determinant += np.log(length)
    return whitened[0], log_determinant


def exact_loss(w: Array, sample: Sample, partial: Array, ma: Array) -> Array:
    """Minus the log-likelihood per observation, at the best variance and without constants."""
    whitened, log_determinant = whiten(w, sample.dummies, partial, ma)
    shocks, for_gaps = remove_dummies(whitened)
    variance = (shocks**2).sum(axis=1) / sample.size
    return np.asarray(0.5 * (np.log(variance) + (log_determinant + for_gaps) / sample.size))


def conditional_loss(w: Array, sample: Sample, ar: Array, ma: Array) -> Array:
    """Half the log of the mean squared shock, given the first p values and no earlier shocks.

    This is the conditional sum of squares (CSS). Shocks that a gap makes unknown are left out,
    which with MA terms is all after the first gap.
    """
    shocks = _ar_filter(w, ar)
    if ma.shape[1]:
        band = banded.constant_band(with_lag_zero(ma), shocks.shape[1])
        shocks = banded.solve_lower(band, shocks[None], unit_diagonal=True)[0]
    if len(sample.dummies):
        known = sample.complete(ar.shape[1])
        shocks = shocks.compress(np.logical_and.accumulate(known) if ma.shape[1] else known, axis=1)
    return np.asarray(0.5 * np.log((shocks**2).sum(axis=1) / shocks.shape[1]))
