"""Putting the parameters of fits to different years on one footing.

A model's constraints are sums over its own years and cohorts, so two windows' indices differ even
where their fitted rates agree. Here they are imposed on the shared ones. No fitted rate changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pystmomo.gapc import Fit
from pystmomo.gapc.cells import cell_labels
from pystmomo.gapc.parameters import Coefficients, is_free, labels_of
from pystmomo.multi import MultiFit
from pystmomo.results import Array

Parts = dict[tuple[str, str], pd.Series]  # by population and parameter

# Eigenvalues of exact invariances are at rounding level, about 1e-15; the flattest direction that
# changes the rates, Renshaw-Haberman's cohort trend, is above 1e-7.
_FLAT = 1e-11


def single_parts(fit: Fit, population: str, years: Array, cohorts: Array) -> Parts:
    """The estimated parts of a fit, re-centred on those years and cohorts."""
    p, grid = fit.estimate.coefficients, fit.grid
    if p.gc is not None:
        p = _without_cohort_trend(fit, np.isin(grid.cohorts, cohorts))
    if p.ax is not None:  # without a(x) the data fix the level of each period index
        level = p.kt[np.isin(grid.years, years)].mean(axis=0)
        p = replace(p, ax=p.ax + p.bx @ level, kt=p.kt - level)
    structure = fit.model._structure(grid.ages)
    parts = {"ax": p.ax}
    for term, factor in enumerate(structure.period):
        parts[f"bx[{term + 1}]"] = p.bx[:, term] if is_free(factor) else None
        parts[f"kt[{term + 1}]"] = p.kt[:, term]
    parts |= {"b0x": p.b0x if is_free(structure.cohort) else None, "gc": p.gc}
    return {
        (population, name): pd.Series(values, labels_of(name[:2], grid))
        for name, values in parts.items()
        if values is not None
    }


def joint_parts(fit: MultiFit, years: Array) -> Parts:
    """The parts of a fit to several populations, with each index centred on those years."""
    p = fit.coefficients
    level = p.kt[:, np.isin(fit.grid.years, years)].mean(axis=1, keepdims=True)
    moved = replace(p, ax=p.ax + (p.bx * level).sum(axis=2), kt=p.kt - level)
    fit, parts = replace(fit, coefficients=moved), {}
    for name in "common_bx", "common_kt":
        if (values := getattr(fit, name)) is not None:
            parts["all", name] = values
    for name in "ax", "bx", "kt":
        if (table := getattr(fit, name)) is not None:
            parts |= {(population, name): table[population] for population in table}
    return parts


def scaled_like(parts: Parts, reference: Parts) -> Parts:
    """Give each of Li-Lee's specific age factors the length and direction of the reference's.

    Its constraint divides by a sum that is often near zero, so its own scale means nothing.
    """
    parts = dict(parts)
    for population in [each for each, name in parts if name == "bx"]:
        ours, theirs = parts[population, "bx"], reference[population, "bx"]
        scale = np.copysign(np.sqrt((theirs**2).sum() / (ours**2).sum()), (ours * theirs).sum())
        parts[population, "bx"] = ours * scale
        parts[population, "kt"] = parts[population, "kt"] / scale
    return parts


def _without_cohort_trend(fit: Fit, shared: Array) -> Coefficients:
    """Take from g(c), over the shared cohorts, all that a(x) and k(t) can absorb.

    That is its level, line or parabola in the standard models. It is found as the null space of
    the predictor's design, so that it serves for a custom model too.
    """
    p, grid = fit.estimate.coefficients, fit.grid
    assert p.gc is not None and p.b0x is not None
    rows, columns = np.nonzero(fit.cells.weights)
    n_ages, cells = len(grid.ages), np.arange(len(rows))
    first_cohort = n_ages + p.kt.size
    design = np.zeros((len(rows), first_cohort + len(p.gc)))
    design[cells, rows] = p.ax is not None
    for term in range(p.kt.shape[1]):
        design[cells, n_ages + columns * p.kt.shape[1] + term] = p.bx[rows, term]
    design[cells, first_cohort + cell_labels(grid, "cohort")[rows, columns]] = p.b0x[rows]
    norms = np.linalg.norm(design, axis=0)
    used = norms > 0
    scaled = design[:, used] / norms[used]
    curvature, directions = np.linalg.eigh(scaled.T @ scaled)
    flat = np.zeros((len(used), int((curvature < _FLAT).sum())))
    flat[used] = directions[:, curvature < _FLAT] / norms[used, None]
    shared = shared & used[first_cohort:]
    if not flat.size or not shared.any():
        return p
    flat = np.linalg.qr(flat)[0]
    u, sizes, vt = np.linalg.svd(flat[first_cohort:][shared], full_matrices=False)
    moves = sizes > 1e-7  # other directions trade a(x) for k(t), and leave g(c) alone
    change = -flat @ vt[moves].T @ (u[:, moves].T @ p.gc[shared] / sizes[moves])
    return replace(
        p,
        ax=None if p.ax is None else p.ax + change[:n_ages],
        kt=p.kt + change[n_ages:first_cohort].reshape(p.kt.shape),
        gc=p.gc + change[first_cohort:],
    )
