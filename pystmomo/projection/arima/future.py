"""The future of a batch of fitted processes.

Counting years h = 1, 2, ... from the last observation, and taking y and e as zero before then,

    y(h) = ar1 y(h-1) + ar2 y(h-2) + ... + intercept + carry(h) + e(h) + ma1 e(h-1) + ...

The AR coefficients here include the differencing. `carry(h)` gathers all the terms from the past,
and is zero after a few years. It is uncertain when past shocks or recent values are not known
exactly, and that uncertainty is in both the variances and the paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pystmomo.projection.arima import banded
from pystmomo.projection.arima.polynomials import arma_covariances, with_lag_zero
from pystmomo.results import Array


def _first(by_lag: Array, steps: int) -> Array:
    """Values shaped (batch, lag), cut or padded with zeros to (steps, batch)."""
    result = np.zeros((steps, len(by_lag)))
    result[: by_lag.shape[1]] = by_lag.T[:steps]
    return result


class Future(NamedTuple):
    """The terms of the equation above, for shocks of variance 1."""

    ar: Array  # (batch, lag)
    ma: Array  # (batch, lag)
    intercept: Array  # (batch,)
    carry: Array  # (batch, lag)
    carry_covariance: Array  # (batch, lag, lag)

    def _accumulate(self, values: Array) -> Array:
        """Run the autoregression, in place, over inputs shaped (step, ..., batch)."""
        terms = [(lag, ar) for lag, ar in enumerate(self.ar.T, start=1) if ar.any()]
        for step in range(1, len(values)):
            for lag, ar in terms:
                if lag <= step:
                    values[step] += ar * values[step - lag]
        return values

    def mean(self, steps: int) -> Array:
        """The expected values, shaped (step, batch)."""
        return self._accumulate(_first(self.carry, steps) + self.intercept)

    def variance(self, steps: int) -> Array:
        """The variances, shaped (step, batch)."""
        batch, lags = self.carry.shape
        # The responses to one shock, and to each year's carry.
        inputs = np.zeros((steps, 1 + lags, batch))
        inputs[:, 0] = _first(with_lag_zero(self.ma), steps)
        inputs[:, 1:] = np.eye(steps, lags)[:, :, None]
        response = self._accumulate(inputs)
        past = response[:, 1:].transpose(2, 0, 1)
        from_past = ((past @ self.carry_covariance) * past).sum(axis=2).T
        return np.asarray(np.cumsum(response[:, 0] ** 2, axis=0) + from_past)

    def factor(self, steps: int) -> Array:
        """The banded Cholesky factor of the covariance of the carry and the MA terms together."""
        batch, lags = self.carry.shape
        theta = _first(with_lag_zero(self.ma), lags + 1).T
        by_lag = arma_covariances(self.ma[:, :0], theta[:, 1:])[2].T
        band = banded.constant_band(by_lag, max(steps, lags))
        new_shocks = np.zeros((batch, lags + 1))
        for step in range(lags):
            new_shocks[:, : lags + 1 - step] += theta[:, step, None] * theta[:, step:]
            band[:, step] = new_shocks
            band[:, step, : lags - step] += self.carry_covariance[:, step:, step]
        banded.cholesky(band)
        return band

    def deviations(self, shocks: Array) -> Array:
        """Departures from the mean, for independent shocks shaped (step, path, batch)."""
        steps = len(shocks)
        factor = self.factor(steps).transpose(1, 2, 0)
        result = shocks * factor[:steps, 0, None]
        for lag in range(1, min(steps, factor.shape[1])):
            weights = factor[: steps - lag, lag, None]
            if np.abs(weights).max() > 0:
                result[lag:] += weights * shocks[:-lag]
        return self._accumulate(result)
