"""What a fitted process says about a history: its shocks, its gaps and its next values.

Values before the start and after the end are missing values like any other, so one regression
on dummies gives the conditional mean and covariance of them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pystmomo.projection.arima.fit import Estimate, Order
from pystmomo.projection.arima.likelihood import Sample, whiten
from pystmomo.projection.arima.polynomials import integrate, partial_from_ar, with_lag_zero
from pystmomo.results import Array

# R gives the d values before the series this prior variance, in place of an infinite one.
_R_PRIOR_VARIANCE = 1e6


class Conditioned(NamedTuple):
    """A process given its history. `future` says how `carry` enters the projection."""

    residuals: Array  # (batch, time)
    variance: Array  # (batch,)
    carry: Array  # (batch, lag)
    carry_covariance: Array  # (batch, lag, lag), in units of the variance
    ok: Array  # (batch,)


def _whiten(sample: Sample, model: Estimate) -> tuple[Array, Array, Array]:
    """The whitened series (batch, time), dummies (batch, dummy, time) and a flag of success."""
    w = sample.changes - model.constant[:, None]
    whitened, log_determinant = whiten(w, sample.dummies, partial_from_ar(model.ar), model.ma)
    ok = np.isfinite(log_determinant)
    whitened[1:, ~ok] = sample.dummies[:, None]  # any full-rank stand-in keeps the rest going
    return whitened[0], np.ascontiguousarray(whitened[1:].transpose(1, 0, 2)), ok


def _inverse_products(columns: Array) -> Array:
    """The inverse of each series' cross-products, or NaN where rounding has made them singular."""
    try:
        return np.linalg.inv(columns @ columns.transpose(0, 2, 1))
    except np.linalg.LinAlgError:
        if len(columns) == 1:
            return np.full((1, columns.shape[1], columns.shape[1]), np.nan)
        return np.concatenate([_inverse_products(half) for half in np.array_split(columns, 2)])


def _missing_values(sample: Sample, shocks: Array, dummies: Array) -> tuple[Array, Array]:
    """The levels with conditional means at the missing times, and the covariance of those."""
    covariance = _inverse_products(dummies)
    levels = sample.levels.copy()
    levels[:, sample.missing] -= (covariance @ (dummies @ shocks[:, :, None]))[:, :, 0]
    return levels, covariance


def fill(series: Array, d: int, model: Estimate) -> Array:
    """The series with each NaN replaced by its conditional mean."""
    sample = Sample.of(series, d)
    shocks, dummies, _ = _whiten(sample, model)
    return _missing_values(sample, shocks, dummies)[0]


def _innovations(sample: Sample, shocks: Array, dummies: Array) -> Array:
    """One-step prediction errors, scaled to the variance of a shock; NaN where there is none."""
    residuals = np.full(sample.levels.shape, np.nan)
    times = np.flatnonzero(~sample.missing)[sample.d :]
    residuals[:, times] = shocks[:, times - sample.d]
    gaps = np.flatnonzero(sample.missing)
    for time in times[times > gaps[0]]:
        # After a gap, the prediction rests on what was then known of the missing values.
        now = time - sample.d
        earlier = dummies[:, : np.searchsorted(gaps, time)]
        past, present = earlier[:, :, :now], earlier[:, :, now, None]
        weights = _inverse_products(past) @ present
        predicted = (weights * (past @ shocks[:, :now, None])).sum(axis=(1, 2))
        spread = np.sqrt(1 + (weights * present).sum(axis=(1, 2)))
        residuals[:, time] = (shocks[:, now] - predicted) / spread
    return residuals


def _start_up_squares(sample: Sample, drift: Array, leading: int) -> Array:
    """What the first d observations add to R's sum of squared residuals.

    They would add nothing under an infinite prior variance. Under R's they add the squares of
    the d values before the series, found by extending the polynomial through them. For mortality
    indices that is rarely a thousandth of the sum; it is kept so that the two engines agree.
    """
    d = sample.d
    first = np.flatnonzero(~sample.missing)[:d]
    times = first + leading + 1.0
    values = sample.levels[:, first] - drift[:, None] * times
    if d > 1:
        extend = np.vander(-np.arange(d), d) @ np.linalg.inv(np.vander(times, d))
        values = (values[:, None] * extend).sum(axis=2)
    return np.asarray((values**2).sum(axis=1) / _R_PRIOR_VARIANCE)


def _lower_toeplitz(by_lag: Array, size: int) -> Array:
    """The matrices that apply a lag polynomial to `size` values with zeros before them."""
    padded = np.zeros((len(by_lag), 2 * size + 1))
    padded[:, : by_lag.shape[1]] = by_lag
    return padded.take(np.subtract.outer(np.arange(size), np.arange(size)), axis=1)


def condition(series: Array, order: Order, model: Estimate, leading: int = 0) -> Conditioned:
    """Condition on series that start and end with an observation, after `leading` NaN."""
    batch, times = series.shape
    lags = max(order.p + order.d, order.q, 1)
    sample = Sample.of(np.concatenate([series, np.full((batch, lags), np.nan)], axis=1), order.d)
    shocks, dummies, ok = _whiten(sample, model)
    residuals = _innovations(sample, shocks, dummies)[:, :times]
    known = residuals.take(np.flatnonzero(~sample.missing)[order.d :], axis=1)
    squares = (known**2).sum(axis=1) + _start_up_squares(sample, model.constant, leading)
    variance = squares / (sample.size - order.coefficients)

    # The next values, less what they owe to one another, to the constant and to new shocks.
    levels, covariance = _missing_values(sample, shocks, dummies)
    ar = _lower_toeplitz(with_lag_zero(-integrate(model.ar, order.d)), lags)
    ma = _lower_toeplitz(with_lag_zero(model.ma), lags)
    intercept = model.constant * (1 - model.ar.sum(axis=1))
    carry = (ar @ levels[:, times:, None])[:, :, 0] - intercept[:, None]
    unsure = ar @ covariance[:, -lags:, -lags:] @ ar.transpose(0, 2, 1) - ma @ ma.transpose(0, 2, 1)
    ok &= model.ok & np.isfinite(variance + carry.sum(axis=1) + unsure.sum(axis=(1, 2)))
    # The carry's variance cannot be negative, unless a root is so near 1 that rounding prevails.
    ok &= unsure.diagonal(axis1=1, axis2=2).min(axis=1) > -1e-4
    return Conditioned(residuals, variance, carry, unsure, ok)
