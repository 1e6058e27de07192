"""A quasi-Newton (BFGS) search for many small problems at once.

An ARMA likelihood often has several peaks and long flat ridges, so the estimate depends on the
route taken. This is the variable-metric method of Nash (1990, algorithm 21) with the settings of
R's ``optim``, and so it climbs the peak that R climbs and stops where R stops.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pystmomo.results import Array

# Takes points shaped (point, parameter) and the problem that each belongs to.
Loss: TypeAlias = Callable[[Array, Array], Array]

DIFFERENCE_STEP = 1e-3
_TOLERANCE = float(np.sqrt(np.finfo(float).eps))
_MAX_GRADIENTS = 100
_SUFFICIENT_DECREASE = 1e-4
_STEP_LENGTHS = 0.2 ** np.arange(40)
# A call of the loss costs about as much as this many more points in it.
_CHEAP_POINTS = 24


class Minimum(NamedTuple):
    """Where each search ended."""

    x: Array
    loss: Array  # infinite where the search broke down; x is then its start
    converged: Array


def _at_each(loss: Loss, points: Array, rows: Array) -> Array:
    """The loss at points shaped (problem, point, parameter)."""
    problems, each, size = points.shape
    return loss(points.reshape(-1, size), rows.repeat(each)).reshape(problems, each)


def gradient(loss: Loss, x: Array, rows: Array) -> Array:
    """Central differences of the loss."""
    size = x.shape[1]
    steps = DIFFERENCE_STEP * np.eye(size)
    values = _at_each(loss, x[:, None] + np.concatenate([steps, -steps]), rows)
    return np.asarray((values[:, :size] - values[:, size:]) / (2 * DIFFERENCE_STEP))


def _backtrack(
    loss: Loss, x: Array, value: Array, direction: Array, slope: Array, rows: Array
) -> tuple[Array, Array]:
    """The longest step that lowers the loss enough, or else no step; and the loss after it."""
    length, reached = np.zeros(len(x)), value.copy()
    todo = np.flatnonzero(slope < 0)
    tried = 0
    while len(todo) and tried < len(_STEP_LENGTHS):
        count = max(1, tried, min(_CHEAP_POINTS // len(todo), 4 + 5 * tried))
        lengths = _STEP_LENGTHS[tried : tried + count]
        origin = x[todo, None]
        points = origin + lengths[:, None] * direction[todo, None]
        values = _at_each(loss, points, rows[todo])
        moved = (10 + points != 10 + origin).any(axis=2)
        target = value[todo, None] + _SUFFICIENT_DECREASE * slope[todo, None] * lengths
        good = moved & np.isfinite(values) & (values <= target)
        found, first = good.any(axis=1), good.argmax(axis=1)
        length[todo[found]] = lengths[first[found]]
        reached[todo[found]] = values[found, first[found]]
        todo = todo[~found & moved[:, -1]]
        tried += count
    return length[:, None] * direction, reached


def _update(inverse: Array, step: Array, change: Array) -> tuple[Array, Array]:
    """The BFGS update of the inverse Hessian, and whether the curvature allows it."""
    curvature = (step * change).sum(axis=1)[:, None]
    image = (inverse * change[:, None]).sum(axis=2)
    weight = 1 + (image * change).sum(axis=1)[:, None] / curvature
    half = step[:, :, None] * ((0.5 * weight * step - image) / curvature)[:, None]
    return inverse + half + half.transpose(0, 2, 1), curvature[:, 0] > 0


def minimise(loss: Loss, start: Array) -> Minimum:
    """Minimise each problem from its row of `start`."""
    batch, size = start.shape
    rows = np.arange(batch)
    result = Minimum(start.copy(), loss(start, rows), np.ones(batch, dtype=bool))
    if size == 0:
        return result

    # These arrays hold only the problems that are still running.
    x, value, slopes = start, result.loss.copy(), gradient(loss, start, rows)
    identity = np.eye(size)
    inverse = np.tile(identity, (batch, 1, 1))
    updates = np.zeros(batch, dtype=int)  # since the last restart from steepest descent
    gradients = np.ones(batch, dtype=int)
    while len(rows):
        direction = -(inverse * slopes[:, None]).sum(axis=2)
        slope = (direction * slopes).sum(axis=1)
        step, reached = _backtrack(loss, x, value, direction, slope, rows)
        gained = value - reached > _TOLERANCE * (np.abs(value) + _TOLERANCE)
        converged = ~gained & (updates == 0)
        x, value, before = x + step, reached, slopes.copy()
        if gained.any():
            slopes[gained] = gradient(loss, x[gained], rows[gained])
        gradients += gained

        inverse, curved = _update(inverse, step, slopes - before)
        updates = np.where(gained & curved & (updates < 2 * size), updates + 1, 0)
        inverse[updates == 0] = identity

        broken = ~np.isfinite(value + slopes.sum(axis=1))
        done = converged | broken | (gradients >= _MAX_GRADIENTS)
        if done.any():
            result.x[rows[done & ~broken]] = x[done & ~broken]
            result.loss[rows[done]] = np.where(broken, np.inf, value)[done]
            result.converged[rows[done]] = (converged & ~broken)[done]
            rows, x, value, slopes, inverse, updates, gradients = (
                array[~done] for array in (rows, x, value, slopes, inverse, updates, gradients)
            )
    return result
