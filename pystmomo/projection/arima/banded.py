"""Banded linear algebra for a batch of matrices.

A band is shaped (batch, time, lag): ``band[i, t, h]`` is row t + h and column t of matrix i.
Set along one diagonal, the matrices make a single banded matrix, so that one LAPACK call does
the work of a Python loop over both the batch and time.
"""

from __future__ import annotations

import numpy as np

from pystmomo.results import Array


def constant_band(by_lag: Array, times: int) -> Array:
    """The band with the values `by_lag`, shaped (batch, lag), in every column."""
    return np.repeat(by_lag[:, None, :], times, axis=1)


def _stacked(band: Array) -> Array:
    """The batch as one matrix in LAPACK's storage, cut where one block would reach the next."""
    for lag in range(1, band.shape[2]):
        band[:, -lag:, lag] = 0
    return band.reshape(-1, band.shape[2]).T


def cholesky(band: Array) -> Array:
    """Overwrite finite symmetric bands with their lower Cholesky factors.

    Returns a flag for each that was positive definite; the others become the identity.
    """
    from scipy.linalg.lapack import dpbtrf

    batch, times, width = band.shape
    ok = np.ones(batch, dtype=bool)
    start = 0
    while start < batch:
        _, failed_at = dpbtrf(_stacked(band[start:]), lower=1, overwrite_ab=1)
        if failed_at == 0:
            break
        bad = start + (failed_at - 1) // times
        band[bad], ok[bad], start = np.eye(1, width), False, bad + 1
    return ok


def solve_lower(band: Array, values: Array, *, unit_diagonal: bool = False) -> Array:
    """Solve lower-triangular banded systems for `values` shaped (column, batch, time)."""
    from scipy.linalg.lapack import dtbtrs

    columns, batch, times = values.shape
    right = values.reshape(columns, -1).T
    flat, _ = dtbtrs(_stacked(band), right, uplo="L", diag="U" if unit_diagonal else "N")
    solved: Array = flat.T.reshape(columns, batch, times)
    if not np.isfinite(solved[:, -1, -1]).all():
        # Zero times infinity carries one block's overflow into all later ones: redo those.
        after = int(np.isfinite(solved[:, :, -1]).all(axis=0).argmin()) + 1
        if after < batch:
            half = (after + batch) // 2
            for part in (slice(after, half), slice(half, batch)):
                if part.start < part.stop:
                    solved[:, part] = solve_lower(
                        band[part], values[:, part], unit_diagonal=unit_diagonal
                    )
    return solved
