"""Kalman forward filtering and backward sampling, in square-root information form.

The system, with independent errors and a diagonal transition, is

    y[t] = a + Z k[t] + e[t],                e[i, t] ~ N(0, 1 / w[i, t])
    k[t] = drift + phi * k[t - 1] + u[t],    u[t] ~ N(0, diag(sigma2)),    k[0] = 0.

The precision of the states is block tridiagonal. Its Cholesky factor, built from the first year
forward, is the Kalman filter: the block L[t] has L[t] L[t]' = P[t|t]^-1 + phi^2 / sigma2, which is
the precision of k[t] given k[t + 1] and the data up to t. Back substitution then draws each k[t]
given k[t + 1]. So LAPACK's banded routines run both passes, with no loop over years in Python.
"""

from __future__ import annotations

import numpy as np

from pystmomo.results import Array


def collapse(deviations: Array, weights: Array, loadings: Array) -> tuple[Array, Array]:
    """All that each year's observations say about its states: Z' W Z and Z' W (y - a).

    `deviations` and `weights` are (series, year), with zero weight in a missing cell, and
    `loadings` is (series, state). The results are (year, state, state) and (year, state).
    """
    n, k = loadings.shape
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(n, k * k)
    return (weights.T @ products).reshape(-1, k, k), (weights * deviations).T @ loadings


def filter_forward(
    information: Array, score: Array, drift: Array, phi: Array, sigma2: Array
) -> tuple[Array, Array]:
    """The banded factor L of the precision of k[1:], and L' times their smoothed mean."""
    from scipy.linalg import lapack

    n, k = len(score) - 1, len(drift)
    band = np.zeros((n, k, k + 1))  # [t, i, d] is the entry d rows below the diagonal
    for i in range(k):
        band[:, i, : k - i] = information[1:, i, i:]
    ahead = phi / sigma2
    band[:, :, 0] += 1 / sigma2
    band[:-1, :, 0] += phi * ahead
    band[:-1, :, k] = -ahead
    linear = score[1:] + drift / sigma2
    linear[:-1] -= ahead * drift
    factor, failed = lapack.dpbtrf(band.reshape(n * k, k + 1).T, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The precision of the states is not positive definite.")
    filtered, _ = lapack.dtbtrs(factor, linear.reshape(-1, 1), uplo="L")
    return factor, filtered.reshape(n, k)


def sample_backward(factor: Array, filtered: Array, normals: Array) -> Array:
    """The states, shaped (year, state), from standard `normals` shaped as `filtered`."""
    from scipy.linalg import lapack

    solved, _ = lapack.dtbtrs(factor, (filtered + normals).reshape(-1, 1), uplo="L", trans="T")
    states = np.zeros((len(filtered) + 1, filtered.shape[1]))
    states[1:] = solved.reshape(filtered.shape)
    return states
