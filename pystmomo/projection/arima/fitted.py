"""Fitted processes for several series and replicates. A random walk is held as ARIMA(0,1,0)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pystmomo.checks import whole
from pystmomo.errors import DataError
from pystmomo.projection.arima import conditional, polynomials
from pystmomo.projection.arima.fit import Estimate, Order
from pystmomo.projection.arima.future import Future
from pystmomo.results import Array

# Values of one series simulated at once: small enough to stay in cache.
_BLOCK = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class Dynamics:
    """Processes fitted to a batch of histories, and conditioned on them.

    Step 1 is the time after the last observed one. Where `ok` is false, estimation failed and
    the replicate's means, deviations and paths are NaN. Lags are padded with zeros.
    """

    history: Array  # (batch, time, series), as given
    residuals: Array  # (batch, time, series), NaN where there is none
    covariance: Array  # (batch, series, series), of the shocks
    ok: Array  # (batch,)
    random_walk: Array  # (series,): estimated as a RandomWalk
    orders: Array  # (batch, series, 4): p, d, q, and 1 if there is a constant
    constant: Array  # (batch, series): the mean or the drift
    ar: Array  # (batch, series, lag)
    ma: Array  # (batch, series, lag)
    carry: Array  # (batch, series, lag); see `arima.future`
    carry_covariance: Array  # (batch, series, lag, lag)

    def __repr__(self) -> str:
        first = "; ".join(self.labels[0])
        return f"<Dynamics of {len(self.ok)} replicate(s), the first with {first}>"

    def mean(self, steps: int) -> Array:
        """The expected values, shaped (batch, steps, series)."""
        steps = whole(steps, "steps")
        return np.stack([future.mean(steps).T for future in self._futures()], axis=2)

    def sd(self, steps: int) -> Array:
        """The standard deviations at the estimated coefficients, shaped like `mean`."""
        steps = whole(steps, "steps")
        spread = np.stack([future.variance(steps).T for future in self._futures()], axis=2)
        return np.asarray(np.sqrt(spread) * self._shock_sd[:, None])

    def paths(self, shocks: Array) -> Array:
        """Paths from independent standard normal shocks, both shaped (batch, n, steps, series)."""
        batch, series = self.constant.shape
        if shocks.ndim != 4 or (shocks.shape[0], shocks.shape[3]) != (batch, series):
            raise DataError(
                f"The shocks must be shaped ({batch}, paths, steps, {series}), not {shocks.shape}."
            )
        _, n, steps, _ = shocks.shape
        mean, mixing, futures = self.mean(steps), self._mixing(), list(self._futures())
        result = np.empty(shocks.shape)
        paths_at_once = max(_BLOCK // steps, 1)
        rows_at_once = max(paths_at_once // max(n, 1), 1)
        for row in range(0, batch, rows_at_once):
            rows = slice(row, row + rows_at_once)
            parts = [Future(*(field[rows] for field in future)) for future in futures]
            for path in range(0, n, paths_at_once):
                block = (rows, slice(path, path + paths_at_once))
                drawn = shocks[block]
                mixed = mixing[rows] @ drawn.reshape(len(drawn), -1, series).transpose(0, 2, 1)
                for j, future in enumerate(parts):
                    own = np.ascontiguousarray(mixed[:, j].reshape(drawn.shape[:3]).T)
                    moves = future.deviations(own).T
                    np.add(moves, mean[rows, None, :, j], out=result[block][..., j])
        return result

    def simulate(self, rng: np.random.Generator, n: int, steps: int) -> Array:
        """Draw `n` paths for each replicate, shaped (batch, n, steps, series)."""
        batch, series = self.constant.shape
        return self.paths(
            rng.standard_normal((batch, whole(n, "n"), whole(steps, "steps"), series))
        )

    def correlated(self) -> Dynamics:
        """The same processes, with shocks that are correlated as the residuals are.

        Each variance is kept. Only times at which every series has a residual are used, so that
        the matrix is a valid one; it is singular if there are more series than times.
        """
        covariance = self.covariance.copy()
        known = np.asarray(np.isfinite(self.residuals).all(axis=2))
        counts = known.sum(axis=1)[self.ok]
        if (counts < 3).any():
            raise DataError(
                f"The indices have residuals in only {counts.min()} common year(s), too few to "
                "estimate their correlation. Fit more years, or lengthen the lookback."
            )
        known, residuals = known[self.ok, :, None], self.residuals[self.ok]
        centre = np.where(known, residuals, 0.0).sum(axis=1) / counts[:, None]
        centred = np.where(known, residuals - centre[:, None], 0.0)
        sd = self._shock_sd[self.ok]
        correlation = _correlation(centred.transpose(0, 2, 1) @ centred)
        covariance[self.ok] = correlation * sd[:, :, None] * sd[:, None]
        return replace(self, covariance=covariance)

    @property
    def filled(self) -> Array:
        """The history with leading and interior NaN replaced by their conditional means.

        Each series is conditioned on all its own values, those before the lookback included.
        """
        filled = self.history.copy()
        end = observed_length(self.history)
        good = np.flatnonzero(self.ok)
        for j in np.flatnonzero(np.isnan(filled[good, :end]).any(axis=(0, 1))):
            for p, d, q, has_constant in np.unique(self.orders[good, j], axis=0):
                rows = good[(self.orders[good, j] == (p, d, q, has_constant)).all(axis=1)]
                model = Estimate(self.ar[:, j, :p], self.ma[:, j, :q], self.constant[:, j], self.ok)
                filled[rows, :end, j] = conditional.fill(filled[rows, :end, j], d, model.take(rows))
        return filled

    @property
    def labels(self) -> Array:
        """The name of each process, such as "ARIMA(1,1,0) with drift", shaped (batch, series)."""
        orders, position = np.unique(self.orders.reshape(-1, 4), axis=0, return_inverse=True)
        names = np.array([str(Order(*order)) for order in orders.tolist()], dtype=object)
        labels = names[position.reshape(self.constant.shape)]
        labels[:, self.random_walk] = "random walk with drift"
        labels[~self.ok] = "not estimated"
        return labels

    @property
    def largest_root(self) -> Array:
        """The modulus of the largest inverse AR root, shaped (batch, series).

        Differencing is not counted, so that it is 0 for a random walk.
        """
        roots = polynomials.largest_root(self.ar.reshape(self.constant.size, self.ar.shape[2]))
        return np.where(self.ok[:, None], roots.reshape(self.constant.shape), np.nan)

    @property
    def stationary(self) -> Array:
        """Whether each series reverts to a fixed mean, shaped (batch, series)."""
        return np.asarray((self.orders[:, :, 1] == 0) & (self.largest_root < 1))

    def estimates(self, i: int = 0) -> list[dict[str, float]]:
        """Replicate `i`'s estimates for each series.

        The names are ar1, ar2, ..., ma1, ma2, ..., mean or drift, and sigma2.
        """
        found = []
        for j, (p, d, q, has_constant) in enumerate(self.orders[i]):
            values = {f"ar{k + 1}": self.ar[i, j, k] for k in range(p)}
            values |= {f"ma{k + 1}": self.ma[i, j, k] for k in range(q)}
            if has_constant:
                values["drift" if d else "mean"] = self.constant[i, j]
            values["sigma2"] = self.covariance[i, j, j]
            found.append({k: float(v) if self.ok[i] else np.nan for k, v in values.items()})
        return found

    def coefficients(self, i: int = 0) -> pd.DataFrame:
        """The `estimates` as a table, with columns series (from 0), process, name and value."""
        series = enumerate(zip(self.labels[i], self.estimates(i), strict=True))
        rows = [(j, label, *pair) for j, (label, values) in series for pair in values.items()]
        return pd.DataFrame(rows, columns=["series", "process", "name", "value"])

    @property
    def _shock_sd(self) -> Array:
        return np.asarray(np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    def _mixing(self) -> Array:
        """Matrices M with M M' equal to the covariance.

        The symmetric root of the correlation exists for a singular matrix too, and is unique, so
        that a seed gives the same paths whichever eigenvectors LAPACK picks.
        """
        values, vectors = np.linalg.eigh(_correlation(np.nan_to_num(self.covariance)))
        values[values < 1e-13 * values[:, -1:]] = 0.0
        root = (vectors * np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1)
        return np.asarray(self._shock_sd[:, :, None] * root)

    def _futures(self) -> Iterator[Future]:
        """The projection equation of each series."""
        intercept = self.constant * (1 - self.ar.sum(axis=2))
        for j, differences in enumerate(self.orders[:, :, 1].T):
            ar = np.zeros((len(self.ok), self.ar.shape[2] + differences.max()))
            for d in np.unique(differences):
                rows = differences == d
                ar[rows, : self.ar.shape[2] + d] = polynomials.integrate(self.ar[rows, j], d)
            yield Future(
                ar, self.ma[:, j], intercept[:, j], self.carry[:, j], self.carry_covariance[:, j]
            )


def _correlation(covariance: Array) -> Array:
    """Correlation matrices. A series that does not vary is uncorrelated with the rest."""
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, 1.0)
    correlation = covariance / sd[:, :, None] / sd[:, None]
    return np.where(np.eye(sd.shape[1], dtype=bool), 1.0, correlation)


def observed_length(history: Array) -> int:
    """The number of times up to the last observed one."""
    return int(np.flatnonzero(np.isfinite(history).any(axis=(0, 2))).max(initial=-1)) + 1


def blank(history: Array, p: int, q: int, lags: int) -> Dynamics:
    """Dynamics of the right shapes, to be filled in."""
    batch, _, series = history.shape
    return Dynamics(
        history=history,
        residuals=np.full(history.shape, np.nan),
        covariance=np.zeros((batch, series, series)),
        ok=np.ones(batch, dtype=bool),
        random_walk=np.zeros(series, dtype=bool),
        orders=np.zeros((batch, series, 4), dtype=int),
        constant=np.zeros((batch, series)),
        ar=np.zeros((batch, series, p)),
        ma=np.zeros((batch, series, q)),
        carry=np.zeros((batch, series, lags)),
        carry_covariance=np.zeros((batch, series, lags, lags)),
    )


def void_failures(dynamics: Dynamics) -> Dynamics:
    """Make sure that a failed replicate yields NaN, and disturbs no other."""
    failed = ~dynamics.ok
    if failed.any():
        for array in (dynamics.ar, dynamics.ma, dynamics.carry, dynamics.carry_covariance):
            array[failed] = 0.0
        for array in (dynamics.constant, dynamics.covariance, dynamics.residuals):
            array[failed] = np.nan
    return dynamics


def join(*dynamics: Dynamics) -> Dynamics:
    """Set the series of several `Dynamics` side by side, independent from one to the next.

    They must have the same replicates and times. Use `correlated` on the result to link them.
    """
    if len({(*part.history.shape[:2], observed_length(part.history)) for part in dynamics}) != 1:
        raise DataError(
            "Indices can be projected together only if they have the same replicates, the same "
            "years and the same last observed year. Fit them to the same years."
        )
    p, q, lags = np.max([(x.ar.shape[2], x.ma.shape[2], x.carry.shape[2]) for x in dynamics], 0)
    joined = blank(np.concatenate([part.history for part in dynamics], axis=2), p, q, lags)
    start = 0
    for part in dynamics:
        own = slice(start, start := start + len(part.random_walk))
        joined.ok[:] &= part.ok
        joined.random_walk[own] = part.random_walk
        joined.residuals[:, :, own] = part.residuals
        joined.covariance[:, own, own] = part.covariance
        for name in ("orders", "constant", "ar", "ma", "carry", "carry_covariance"):
            values = getattr(part, name)
            getattr(joined, name)[:, own][tuple(map(slice, values.shape))] = values
    return void_failures(joined)
