"""Estimates of an ARIMA process of given orders."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pystmomo.projection.arima import optimise
from pystmomo.projection.arima.likelihood import (
    Sample,
    conditional_loss,
    exact_loss,
    remove_dummies,
)
from pystmomo.projection.arima.polynomials import (
    ar_from_partial,
    invertible,
    partial_from_ar,
)
from pystmomo.results import Array

# Points evaluated at once: enough to hide the cost of a call, few enough to stay in cache.
_CHUNK = 512
_NEAR_UNIT_ROOT = float(np.arctanh(0.995))
_CLEAR_GAIN = 0.1  # in log-likelihood


class Order(NamedTuple):
    """The form of a process. `constant` is a mean if d = 0 and a drift if d = 1."""

    p: int
    d: int
    q: int
    constant: bool

    @property
    def coefficients(self) -> int:
        """How many are estimated, the variance aside."""
        return self.p + self.q + self.constant

    def __str__(self) -> str:
        name = f"ARIMA({self.p},{self.d},{self.q})"
        if self.d == 0:
            return f"{name} with {'non-zero' if self.constant else 'zero'} mean"
        return f"{name} with drift" if self.constant else name


class Estimate(NamedTuple):
    """Coefficients for a batch of series."""

    ar: Array  # (batch, p)
    ma: Array  # (batch, q)
    constant: Array  # (batch,), zero where the process has none
    ok: Array  # (batch,)

    def take(self, rows: Array) -> Estimate:
        """The estimates for some of the series."""
        return Estimate(*(field[rows] for field in self))

    def put(self, rows: Array, found: Estimate) -> None:
        """Overwrite the estimates for some of the series."""
        for field, values in zip(self, found, strict=True):
            field[rows] = values


@dataclass(frozen=True)
class Problem:
    """One order to be fitted to a sample.

    A point x of the search holds the AR terms, the MA terms, and the constant in multiples of
    `unit`, which makes the search indifferent to the scale of the index. For the exact
    likelihood the AR terms are the inverse tanh of partial autocorrelations, so that every
    point is stationary (Jones 1980).
    """

    sample: Sample
    order: Order
    origin: Array  # (batch, coefficient): no AR or MA terms, and the mean change
    unit: Array  # (batch,): ten standard errors of the mean change

    @classmethod
    def of(cls, sample: Sample, order: Order) -> Problem:
        """Set up the search."""
        origin = np.zeros((len(sample.changes), order.coefficients))
        unit = np.ones(len(origin))
        if order.constant:
            changes = sample.changes.compress(sample.complete(), axis=1)
            if changes.shape[1] < 2:  # so many gaps that the stand-ins must serve
                changes = sample.changes
            error = changes.std(axis=1, ddof=1) / np.sqrt(changes.shape[1])
            unit = 10 * np.where(error > 0, error, sample.changes.std(axis=1))
            origin[:, -1] = changes.mean(axis=1) / unit
        return cls(sample, order, origin, unit)

    def loss(self, x: Array, rows: Array, *, exact: bool) -> Array:
        """The exact or the conditional loss at each point, for the series in `rows`."""
        if len(x) > _CHUNK:
            parts = (slice(i, i + _CHUNK) for i in range(0, len(x), _CHUNK))
            return np.concatenate([self.loss(x[i], rows[i], exact=exact) for i in parts])
        p, _, q, constant = self.order
        w = self.sample.changes[rows]
        if constant:
            w -= (x[:, -1] * self.unit[rows])[:, None]
        if exact:
            return exact_loss(w, self.sample, np.tanh(x[:, :p]), x[:, p : p + q])
        return conditional_loss(w, self.sample, x[:, :p], x[:, p : p + q])

    def search(self, start: Array, rows: Array, *, exact: bool) -> optimise.Minimum:
        """Minimise the loss of the series in `rows`."""
        return optimise.minimise(lambda x, i: self.loss(x, rows[i], exact=exact), start)

    def estimate(self, found: optimise.Minimum, *, exact: bool) -> Estimate:
        """The coefficients at the end of a search of the whole sample."""
        p, _, q, constant = self.order
        ok = np.isfinite(found.loss)
        x = np.where(ok[:, None], found.x, 0.0)
        ar = ar_from_partial(np.tanh(x[:, :p])) if exact else x[:, :p]
        level = x[:, -1] * self.unit if constant else np.zeros(len(x))
        return Estimate(ar, x[:, p : p + q], level, ok)

    def ar_derivatives(self, x: Array) -> Array:
        """The derivatives of the AR coefficients (down) by the AR terms of `x` (across)."""
        partial = np.tanh(x[:, : self.order.p])
        result = np.empty((*partial.shape, self.order.p))
        # The coefficients are linear in each partial autocorrelation: a unit step is exact.
        for k, step in enumerate(np.eye(self.order.p)):
            result[:, :, k] = ar_from_partial(partial + step) - ar_from_partial(partial)
        return np.asarray(result * (1 - partial[:, None] ** 2))

    def least_squares(self) -> optimise.Minimum:
        """Minimise the conditional sum of squares."""
        return self.search(self.origin, np.arange(len(self.origin)), exact=False)

    def maximum_likelihood(self, *, from_origin: bool = False) -> optimise.Minimum:
        """Maximise the exact likelihood, from least squares unless a value is missing.

        As in R, this fails where least squares finds an AR part that is not stationary.
        """
        p, _, q, _ = self.order
        x = self.origin.copy()
        if p + q and not from_origin and not len(self.sample.dummies):
            rough = self.least_squares()
            x[rough.converged] = rough.x[rough.converged]
            x[:, :p] = np.arctanh(partial_from_ar(x[:, :p]))
            x[~np.isfinite(rough.loss)] = np.nan
        result = optimise.Minimum(x, np.full(len(x), np.inf), np.zeros(len(x), dtype=bool))
        rows = np.flatnonzero(np.isfinite(x).all(axis=1))
        if len(rows):
            x[rows], result.loss[rows], result.converged[rows] = self._climb(x[rows], rows)
        return result

    def rescue(self, found: optimise.Minimum) -> None:
        """Search again where a search ran out of steps or ended next to a unit root.

        The tanh is flat there, so a search that overshoots can stall far below the peak. The
        first result, which is R's, is overwritten only by one that is clearly more likely.
        """
        p = self.order.p
        stalled = ~found.converged | (np.abs(found.x[:, :p]) > _NEAR_UNIT_ROOT).any(axis=1)
        rows = np.flatnonzero(stalled & np.isfinite(found.loss))
        if not len(rows):
            return
        x = found.x[rows]
        x[:, :p] = np.clip(x[:, :p], -_NEAR_UNIT_ROOT / 2, _NEAR_UNIT_ROOT / 2)
        again = self._climb(x, rows)
        better = (found.loss[rows] - again.loss) * self.sample.size > _CLEAR_GAIN
        for field, values in zip(found, again, strict=True):
            field[rows[better]] = values[better]

    def _climb(self, x: Array, rows: Array) -> optimise.Minimum:
        """Maximise the exact likelihood, starting and ending with an invertible MA part."""
        ma = slice(self.order.p, self.order.p + self.order.q)
        x[:, ma] = invertible(x[:, ma])
        found = self.search(x, rows, exact=True)
        found.x[:, ma] = invertible(found.x[:, ma])
        return found


def _white_noise(sample: Sample, constant: bool) -> tuple[Array, Array]:
    """The best constant with no AR or MA terms, and whether it fits to within rounding."""
    shocks, level = sample.changes, np.zeros(len(sample.changes))
    ones = np.ones((1, shocks.shape[1]))
    if len(sample.dummies):
        columns = np.empty((1 + len(sample.dummies), *shocks.shape))
        columns[0], columns[1:] = shocks, sample.dummies[:, None]
        ones = remove_dummies(np.concatenate([ones, sample.dummies])[:, None])[0]
        shocks = remove_dummies(columns)[0]
    if constant:
        level = (shocks * ones).sum(axis=1) / (ones**2).sum()
        shocks = shocks - level[:, None] * ones
    return level, np.abs(shocks).max(axis=1) <= 1e-12 * np.abs(sample.levels).max(axis=1)


def _first_order(w: Array, constant: bool) -> Estimate:
    """The exact AR(1) estimate for series without gaps (Beach and MacKinnon 1978).

    Given the mean, the best coefficient is the middle root of a cubic; given the coefficient,
    the best mean is a weighted average. The two are found in turn.
    """
    batch, n = w.shape
    centre = w.mean(axis=1) if constant else np.zeros(batch)
    w = w - centre[:, None]
    ends, inner = w[:, 0] + w[:, -1], w[:, 1:-1].sum(axis=1)
    squares, products = (w**2).sum(axis=1), (w[:, 1:] * w[:, :-1]).sum(axis=1)
    inner_squares = squares - w[:, 0] ** 2 - w[:, -1] ** 2
    mean, ar = np.zeros(batch), np.zeros(batch)
    moving = np.ones(batch, dtype=bool)
    for _ in range(500):
        # The sum of squared shocks is s0 - 2 s1 ar + s2 ar^2.
        s0 = squares + mean * (n * mean - 2 * (ends + inner))
        s1 = products + mean * ((n - 1) * mean - ends - 2 * inner)
        s2 = inner_squares + mean * ((n - 2) * mean - 2 * inner)
        # The score vanishes where ar^3 + 3 a ar^2 + b ar + c = 0.
        lead = (n - 1) * s2
        a, b, c = (2 - n) / 3 * s1 / lead, -(n * s2 + s0) / lead, n * s1 / lead
        radius = np.sqrt(a * a - b / 3)
        sine = (a * (2 * a * a - b) + c) / (2 * radius**3)
        root = 2 * radius * np.sin(np.arcsin(sine) / 3) - a
        ar, moving = np.where(moving, root, ar), moving & (np.abs(root - ar) > 1e-8)
        if constant:
            mean = (ends + (1 - ar) * inner) / (2 + (1 - ar) * (n - 2))
        if not moving.any():
            break
    return Estimate(ar[:, None], np.zeros((batch, 0)), centre + mean, ~moving & (np.abs(ar) < 1))


def fit(sample: Sample, order: Order, leading: int = 0) -> Estimate:
    """Maximum-likelihood estimates, for series that start and end with an observation.

    The `leading` missing values that were cut off do not enter the likelihood, but like any
    missing value they make R start its search from zero, and so this does too.
    """
    p, _, q, constant = order
    batch = len(sample.changes)
    level, deterministic = _white_noise(sample, constant)
    result = Estimate(
        np.zeros((batch, p)), np.zeros((batch, q)), level, deterministic | (p + q == 0)
    )

    rows = np.flatnonzero(~result.ok)
    # The usual cohort process has a direct solution. It would serve for d = 0 too, but there the
    # likelihood is so flat in the mean that R stops visibly short, and only the search agrees.
    if (p, q) == (1, 0) and order.d and not len(sample.dummies):
        found = _first_order(sample.changes[rows], constant)
        result.put(rows[found.ok], found.take(found.ok))
    # Where R would give up on its least-squares start, try again from zero.
    for from_origin in (True,) if leading or len(sample.dummies) else (False, True):
        rows = np.flatnonzero(~result.ok)
        if len(rows):
            problem = Problem.of(sample.take(rows), order)
            peak = problem.maximum_likelihood(from_origin=from_origin)
            problem.rescue(peak)
            result.put(rows, problem.estimate(peak, exact=True))
    return result
