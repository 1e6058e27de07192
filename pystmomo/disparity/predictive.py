"""Paths from the posterior predictive distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pystmomo.disparity.gibbs import State
from pystmomo.parallel import generator
from pystmomo.projection.predictor import Predictor
from pystmomo.results import Array, Frozen

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def choose_draws(n: int, available: int, seed: int) -> Array:
    """The draw behind each path: all draws in random order, before any is used again."""
    return np.resize(generator(seed, "predictive draws").permutation(available), n)


def future_indices(sample: State, chosen: Array, horizon: int, seed: int) -> Array:
    """The chosen draws' indices, shaped (path, the last fitted year and `horizon` more, term)."""
    drift, phi, sd = sample.drift[chosen], sample.phi[chosen], np.sqrt(sample.sigma2[chosen])
    n, k = drift.shape
    kt = np.empty((n, horizon + 1, k))
    kt[:, 0] = sample.kt[chosen, -1]
    for year in range(horizon):
        # A stream a year, so that more paths or a longer horizon only extend a simulation.
        shocks = generator(seed, "predictive shocks", year).standard_normal((n, k))
        kt[:, year + 1] = drift + phi * kt[:, year] + sd * shocks
    return kt


@dataclass(frozen=True, eq=False)
class NoisyRates(Frozen):
    """A predictor's rates as they would be observed, with a lognormal error in each cell."""

    predictor: Predictor
    sd: Array  # (path,)
    key: int

    @property
    def n(self) -> int:
        """The number of paths."""
        return self.predictor.n

    def rates(self, paths: slice, rows: Array, columns: Array) -> Array:
        """The rates of those paths and cells."""
        from scipy.special import ndtri

        path = np.arange(*paths.indices(self.n)).reshape(-1, *[1] * rows.ndim)
        # Ages and horizons are both below 2^10, so each cell of each path has its own number.
        uniforms = _split_mix((path << 20) + (rows << 10) + columns, self.key)
        noise = np.exp(self.sd[path] * ndtri(uniforms))
        return np.asarray(self.predictor.rates(paths, rows, columns) * noise)


def _split_mix(positions: Array, key: int) -> Array:
    """Uniforms at any positions of a SplitMix64 stream.

    NumPy's generators run in sequence, so their noise would depend on how cells are blocked.
    """
    z = (positions.astype(np.uint64) + np.uint64(1)) * _GOLDEN + np.uint64(key)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return np.asarray(((z >> np.uint64(12)) + 0.5) * 2.0**-52)
