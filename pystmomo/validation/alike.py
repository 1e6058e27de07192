"""Fits to the same cells, whose likelihoods can therefore be compared."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pystmomo import parallel
from pystmomo.checks import count
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.results import Array, python_versions
from pystmomo.validation.candidates import Candidate, why_not_converged
from pystmomo.validation.outcomes import Outcome, attempt

SUMMED = ["loglik", "npar", "nobs"]
_LEAST_SQUARES = "Fitted by least squares: the likelihood is evaluated, not maximised."


@dataclass
class Entry:
    """One fit of one model: to a population, or to a group of them."""

    candidate: Candidate
    group: tuple[str, ...]
    fit: Any = None
    outcome: Outcome = field(default_factory=Outcome)

    @property
    def weights(self) -> dict[str, Array]:
        """The weights that the fit gave to each population's cells."""
        if self.fit is None:
            return {}
        tables = self.fit.weights if self.candidate.joint else {self.group[0]: self.fit.weights}
        return {name: table.to_numpy() for name, table in tables.items()}

    def row(self, population: str) -> dict[str, Any]:
        """A population's part of `SUMMED`, and what became of the fit."""
        fit, notes = self.fit, self.outcome.notes
        row: dict[str, Any] = dict.fromkeys(SUMMED, np.nan)
        if fit is not None:
            source = fit.by_population.loc[population] if self.candidate.joint else fit
            row = {column: getattr(source, column) for column in SUMMED}
            notes += [_LEAST_SQUARES] * (not fit.model._by_likelihood)
        said = {"reason": self.outcome.reason, "notes": " ".join(notes)}
        return row | {"converged": getattr(fit, "converged", False)} | said


def fit_alike(
    entries: list[Entry],
    populations: Mapping[str, MortalityData],
    excluded: list[int],
    asked: Array,
    workers: Mapping[str, Any],
) -> list[Entry]:
    """Fit every entry, and refit until all have given weight to the same cells.

    A model drops an age, year or cohort without deaths only if it has a parameter for it.
    """
    weights, due = dict.fromkeys(populations, asked), list(range(len(entries)))
    dropped = {name: np.zeros(asked.shape, dtype=bool) for name in populations}
    while due:
        tasks = [(entries[i], populations, excluded, weights) for i in due]
        for i, entry in zip(due, parallel.run(_fit, tasks, label="Fits", **workers), strict=True):
            entries[i] = entry
        used = [entry.weights for entry in entries]
        for name in populations:
            if masks := [each[name] > 0 for each in used if name in each]:
                weights[name] = weights[name] * np.all(masks, axis=0)
                dropped[name] |= np.any(masks, axis=0) & (weights[name] == 0)
        due = [
            i
            for i, each in enumerate(used)
            if any(((w > 0) & (weights[name] == 0)).any() for name, w in each.items())
        ]
    for name, cells in dropped.items():
        if cells.any():
            warn(
                f"{name}: left {count(int(cells.sum()), 'cell')} out of every model, since some "
                f"cannot use them: {populations[name].grid.name_cells(cells)}.",
                DataWarning,
            )
    return entries


def _fit(
    entry: Entry,
    populations: Mapping[str, MortalityData],
    excluded: list[int],
    weights: Mapping[str, Array],
) -> Entry:
    candidate = entry.candidate
    # An earlier round's doubts about convergence were about other cells.
    kept = [each for each in entry.outcome.warned if each[1] is DataWarning]
    entry = Entry(candidate, entry.group, outcome=Outcome(warned=kept))
    with attempt(entry.outcome):
        if candidate.sampled:
            raise DataError("A Bayesian model has no maximum likelihood: compare it by backtest.")
        data = {name: populations[name] for name in entry.group}
        entry.fit = candidate.fit(data, excluded, weights)
        if not entry.fit.converged:
            entry.outcome.reason = why_not_converged(entry.fit)
    return entry


def versions_of(entries: Iterable[Entry]) -> dict[str, str]:
    """The versions behind all the fits."""
    versions = python_versions()
    for entry in entries:
        versions |= getattr(entry.fit, "versions", {})
    return versions


def with_criteria(table: pd.DataFrame, cells: float | None = None) -> pd.DataFrame:
    """Add `aic` and `bic` to the columns `SUMMED`. The BIC counts `cells`, or each row's own."""
    table = table.assign(
        aic=2 * table["npar"] - 2 * table["loglik"],
        bic=table["npar"] * np.log(table["nobs"] if cells is None else cells) - 2 * table["loglik"],
    )
    for column in "npar", "nobs":
        values = table[column].round(6)  # equal shares of common parameters add up again
        if (values % 1 == 0).all():
            table[column] = values.astype(int)
    return table


def rank(values: pd.Series) -> pd.Series:
    """Ranks from the lowest. Values are rounded, so that two forms of one model tie."""
    return values.round(4).rank()
