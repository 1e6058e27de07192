"""Refitting a batch of bootstrap samples at once."""

from __future__ import annotations

import numpy as np

from pystmomo.gapc.native.newton import TOLERANCE, Problem, maximise
from pystmomo.results import Array

_MAX_STEPS = 40


def inverse_information(problem: Problem, theta: Array, rank: int) -> Array:
    """The pseudo-inverse of one population's observed information at its maximum, `theta`.

    It takes the shortest of the steps that give the same rates. Holding some parameters still
    would move the others further, to where this information describes them less well.
    """
    point = problem.at(theta)
    fisher = problem.layout.information(theta[0], point.variances[0])
    scale = np.where(fisher.diagonal() > 0, fisher.diagonal(), np.inf) ** -0.5
    observed = problem.layout.observed_information(fisher, point.residuals[0])
    values, vectors = np.linalg.eigh(observed * scale * scale[:, None])
    # Away from a maximum some of these are not positive. Every sample then needs the full solver.
    if not values[-rank] > 0:
        return np.full_like(fisher, np.nan)
    vectors = vectors[:, -rank:] * scale[:, None]
    return np.asarray(vectors / values[-rank:] @ vectors.T)


def refit(problem: Problem, start: Array, inverse: Array) -> tuple[Array, Array]:
    """Maximise each row's likelihood from the original fit. Returns the rows, and which converged.

    A sample's information is nearly the original's, so its `inverse` gives Newton steps for all
    samples in one product. A sample that those steps do not serve gets the full solver.
    """
    n = len(problem.deaths)
    theta, converged = start.repeat(n, axis=0), np.zeros(n, dtype=bool)
    rows, last = np.arange(n), np.full(n, np.inf)
    with np.errstate(all="ignore"):
        expected = problem.expected(start)
        for steps in range(_MAX_STEPS):
            current = theta[rows]
            if steps:
                expected = problem.expected(current)
            deaths = problem.deaths if len(rows) == n else problem.deaths[rows]
            score = problem.layout.score(current, deaths - expected)
            step = score @ inverse
            gain = np.einsum("ij,ij->i", score, step)
            theta[rows] += step
            converged[rows] = gain < TOLERANCE
            going = (gain >= TOLERANCE) & (gain < last / 2)
            rows, last = rows[going], gain[going]
            if not len(rows):
                break
    for row in np.flatnonzero(~converged).tolist():
        solution = maximise(problem.row(row), start)
        theta[row], converged[row] = solution.theta[0], solution.converged
    return theta, converged
