"""Local bandwidths, and their choice by leave-one-out cross-validation."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pystmomo.graduation import kernel
from pystmomo.results import Array

_WIDEST = 100.0  # every weight is then within a few per cent of the others
_TRIALS = 9  # bandwidths an axis in the coarse search
_STARTS = 2  # the best trials, each refined in case the score has several minima


@dataclass(frozen=True, eq=False)
class Axis:
    """The kernel along ages or years. None marks a value that is still to be chosen.

    The bandwidth at position z is `bandwidth * factors[z] ** sensitivity`.
    """

    divergences: Array
    factors: Array
    bandwidth: float | None
    sensitivity: float | None

    @property
    def local_bandwidths(self) -> Array:
        """The bandwidth at each position."""
        assert self.bandwidth is not None and self.sensitivity is not None
        return np.asarray(self.bandwidth * self.factors**self.sensitivity)

    @property
    def narrowest(self) -> float:
        """A bandwidth at which no neighbour has more than exp(-20) of a cell's own weight."""
        return float(np.diagonal(self.divergences, 1).min() / 20)


def log_weights(axes: Sequence[Axis | None], shape: tuple[int, ...]) -> list[Array]:
    """The log weights of the ages and of the years. None is an axis that is not smoothed."""
    return [
        kernel.no_smoothing(n)
        if axis is None
        else axis.divergences / -axis.local_bandwidths[:, None]
        for axis, n in zip(axes, shape, strict=True)
    ]


def exposure_factors(exposures: Array, known: Array) -> Array:
    """Each row's mean reciprocal exposure, as a share of the largest (Mazza and Punzo 2013)."""
    counts = known.sum(axis=1)
    means = (known / np.where(known, exposures, 1)).sum(axis=1) / np.maximum(counts, 1)
    return np.where(counts > 0, means / means.max(), 1.0)


def variation_factors(deaths: Array, exposures: Array, known: Array, binomial: bool) -> Array:
    """Each row's coefficient of variation of deaths, as a share of their sum (equations 17, 18).

    A row without deaths, or without survivors, counts half of one, so that its coefficient is
    neither infinite nor zero. A row without data is as unreliable as the worst.
    """
    died, exposed = (np.where(known, each, 0).sum(axis=1) for each in (deaths, exposures))
    has_data = exposed > 0
    squared = 1 / np.where(died > 0, died, 0.5)
    if binomial:
        squared *= np.where(exposed > died, exposed - died, 0.5) / np.where(has_data, exposed, 1)
    variation = np.sqrt(np.where(has_data, squared, squared[has_data].max()))
    return np.asarray(variation / variation.sum())


def cross_validate(
    axes: Sequence[Axis | None], score: Callable[[Sequence[Axis | None]], float]
) -> list[Axis | None]:
    """Fill in the open bandwidths and sensitivities so as to minimise `score`."""
    widths = [i for i, axis in enumerate(axes) if axis and axis.bandwidth is None]
    powers = [i for i, axis in enumerate(axes) if axis and axis.sensitivity is None]
    if not widths and not powers:
        return list(axes)
    from scipy.optimize import minimize

    smoothed = {i: axis for i, axis in enumerate(axes) if axis}

    def settle(point: Sequence[float]) -> list[Axis | None]:
        # The search moves the log of the typical local bandwidth, which the sensitivity leaves
        # in place; the global bandwidth and the sensitivity would form a narrow valley.
        chosen = dict(smoothed)
        for i, power in zip(powers, point[len(widths) :], strict=True):
            chosen[i] = replace(chosen[i], sensitivity=float(power))
        for i, typical in zip(widths, point, strict=False):
            shift = np.log(chosen[i].factors).mean() * chosen[i].sensitivity
            chosen[i] = replace(chosen[i], bandwidth=float(np.exp(typical - shift)))
        return [chosen.get(i) for i in range(len(axes))]

    def objective(point: Sequence[float]) -> float:
        return float(np.log(np.clip(score(settle(point)), 1e-300, 1e300)))

    bounds = [(np.log(smoothed[i].narrowest), np.log(_WIDEST)) for i in widths]
    trials = [np.linspace(low + 1, max(low + 2, 0), _TRIALS) for low, _ in bounds]
    trials += [np.array([0.2, 0.8])] * len(powers)
    bounds += [(0.0, 1.0)] * len(powers)
    starts = sorted(itertools.product(*trials), key=objective)[:_STARTS]
    options = {"ftol": 1e-12, "gtol": 1e-7, "eps": 1e-7}
    found = [
        minimize(objective, start, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    return settle(min(found, key=lambda each: each.fun).x)
