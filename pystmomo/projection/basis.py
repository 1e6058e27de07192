"""What a projection rests on, and what forecasts and scenarios have in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from pystmomo.data.grid import Grid
from pystmomo.data.labels import Selection
from pystmomo.data.rates import OnGrid, RateTable, spread
from pystmomo.data.scales import SCALE_NAMES, Scale
from pystmomo.projection.predictor import Predictor
from pystmomo.results import Array, Frozen, Summary, python_versions


@dataclass(frozen=True, eq=False)
class FittedIndex(Frozen):
    """A fitted period or cohort index, up to its last estimate, and the process that extends it."""

    name: int | str
    labels: Array
    values: Array
    process: str


@dataclass(frozen=True, eq=False)
class Basis(Frozen):
    """Where a projection came from.

    `period` has an entry for each term of the projection's `Predictor`, in its order. `observed`
    holds the crude rates of the fitted years, which cohorts run through before projected ones.
    From the age `closed_from` they are a curve's, not observations.
    """

    name: str = ""
    observed: RateTable | None = None
    period: tuple[FittedIndex, ...] = ()
    cohort: FittedIndex | None = None
    jump_off: str = "fit"
    engine: str = "native"
    versions: dict[str, str] = field(default_factory=python_versions)
    seed: int | None = None
    notes: tuple[str, ...] = ()
    closed_from: int | None = None


@dataclass(frozen=True, eq=False)
class ProjectedIndex:
    """An index's past, and its projected values shaped (path, label)."""

    symbol: str
    past: pd.Series
    labels: pd.Index
    values: Array


class Projection(OnGrid):
    """The common ground of `Forecast` and `Scenarios`."""

    _internal: ClassVar[tuple[str, ...]] = ("basis",)

    grid: Grid
    scale: Scale
    basis: Basis

    @property
    def name(self) -> str:
        """The model and the population."""
        return self.basis.name

    @property
    def engine(self) -> str:
        """The engine that made the projection."""
        return self.basis.engine

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the software that made it."""
        return dict(self.basis.versions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was filled, left out or forced on the way, as the summary lists it."""
        return self.basis.notes

    def _indices(self, predictor: Predictor) -> list[ProjectedIndex]:
        """The period indices and then the cohort index, each from its first projected value."""
        last_year = int(self.grid.years[-1])
        indices = [
            _projected(f"kt[{past.name}]", past, "year", last_year, predictor.kt[:, :, term])
            for term, past in enumerate(self.basis.period)
        ]
        if self.basis.cohort is not None and predictor.gc is not None:
            youngest = last_year - int(self.grid.ages[0])
            indices.append(_projected("gc", self.basis.cohort, "cohort", youngest, predictor.gc))
        return indices

    def _plotted_rows(self, ages: Selection) -> Array:
        return spread(len(self.grid.ages), 4) if ages is None else self.grid.rows(ages)

    def _observed(self, age: int, scale: Scale | None = None) -> pd.Series | None:
        observed, end = self.basis.observed, self.basis.closed_from
        if observed is None or age not in observed.grid.ages or (end is not None and age >= end):
            return None
        return observed.grid.frame(observed.to_numpy(scale or self.scale)).loc[age]

    def _summary(
        self, title: str, extra: dict[str, object], notes: tuple[str, ...] = ()
    ) -> Summary:
        basis = self.basis
        facts: dict[str, object] = {"Covers": self.grid.describe(), **extra}
        facts["Scale"] = SCALE_NAMES[self.scale]
        facts |= {f"Period index {index.name}": index.process for index in basis.period}
        if basis.cohort is not None:
            facts["Cohort index"] = basis.cohort.process
        facts |= {"Jump-off": basis.jump_off, "Engine": basis.engine}
        return Summary(": ".join(filter(None, [title, basis.name])), facts, basis.notes + notes)


def _projected(
    symbol: str, past: FittedIndex, axis: str, last: int, paths: Array
) -> ProjectedIndex:
    labels = pd.Index(np.arange(past.labels[-1] + 1, last + 1), name=axis)
    history = pd.Series(past.values, pd.Index(past.labels, name=axis))
    return ProjectedIndex(symbol, history, labels, paths[:, -len(labels) :])
