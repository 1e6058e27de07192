"""Graduated rates, beside the crude ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo.checks import choice
from pystmomo.data.labels import Selection
from pystmomo.data.mortality import MortalityData
from pystmomo.data.rates import RateTable
from pystmomo.graduation import figures
from pystmomo.results import Array, Result, Summary, python_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Graduation(Result):
    """The result of `graduate`.

    `bandwidth`, `sensitivity` and `adaptive` are dicts with an entry for each smoothed axis.
    `cv_score` is the sum of squared leave-one-out residuals, and `degrees_of_freedom` the trace
    of the smoother.
    """

    _internal = ("values", "errors", "factors")

    crude: MortalityData
    values: Array
    errors: Array
    bandwidth: dict[str, float]
    sensitivity: dict[str, float]
    adaptive: dict[str, str | None]
    factors: dict[str, Array]
    transform: str | None
    cv_residual: str
    cv_score: float
    degrees_of_freedom: float
    notes: tuple[str, ...] = ()
    engine: str = "native"
    versions: dict[str, str] = field(default_factory=python_versions)

    @property
    def data(self) -> MortalityData:
        """The same exposures, with the deaths that the graduated rates expect, ready to fit."""
        crude = self.crude
        axes = tuple(sorted({*crude.graduated, *self.bandwidth}))
        deaths = self.values * crude.exposure_array
        return crude._with(death_array=deaths, name=self._name, graduated=axes)

    @property
    def rates(self) -> pd.DataFrame:
        """Graduated rates on the scale of `crude.rates`, in cells without exposure too."""
        return self.crude.grid.frame(self.values)

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The sampling error of each graduated rate. The bias of smoothing is not in it."""
        return self.crude.grid.frame(self.errors)

    def to_rates(self) -> RateTable:
        """The graduated rates with their scale, for life tables and valuation."""
        scale = self.crude.to_rates().scale
        return RateTable.on_grid(self.crude.grid, self.values, scale, self._name)

    def local_bandwidths(self, axis: Literal["age", "year"] = "age") -> pd.Series:
        """The bandwidth at each age, or in each year."""
        choice(axis, "axis", self.bandwidth)
        local = self.bandwidth[axis] * self.factors[axis] ** self.sensitivity[axis]
        labels = self.crude.ages if axis == "age" else self.crude.years
        return pd.Series(local, labels, name="bandwidth")

    def residuals(self) -> pd.DataFrame:
        """Pearson residuals: crude less graduated deaths, in standard deviations."""
        expected = self.values * self.crude.exposure_array
        variance = expected * (1 - self.values if self.crude.exposure_type == "initial" else 1)
        deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
        return self.crude.grid.frame((self.crude.death_array - expected) / deviation)

    def summary(self) -> Summary:
        """The bandwidths, and how closely the graduated rates follow the deaths."""
        facts: dict[str, object] = {"Covers": self.crude.grid.describe()}
        for axis, width in self.bandwidth.items():
            kind = self.adaptive[axis]
            how = (
                f"adaptive by {kind}, sensitivity {self.sensitivity[axis]:.3g}"
                if kind
                else "not adaptive"
            )
            facts[f"Bandwidth across {axis}s"] = f"{width:.4g} ({how})"
        expected = self.values * self.crude.exposure_array
        both = np.isfinite(expected + self.crude.death_array)
        actual = self.crude.death_array[both].sum()
        facts |= {
            "Averaged": f"{self.transform} rates" if self.transform else "rates",
            "Cross-validation score": f"{self.cv_score:.6g} ({self.cv_residual} residuals)",
            "Degrees of freedom": f"{self.degrees_of_freedom:,.1f}",
            "Actual / graduated deaths": f"{actual / expected[both].sum():.4f}",
        }
        title = ": ".join(filter(None, ["Beta-kernel graduation", self.crude.name]))
        return Summary(title, facts, self.notes)

    def plot(
        self,
        kind: Literal["age", "year", "residuals"] = "age",
        *,
        ages: Selection = None,
        years: Selection = None,
    ) -> Figure:
        """Crude and graduated rates against age or year, or a map of the residuals.

        By default there is a panel for each of three years, or of three ages.
        """
        choice(kind, "kind", ("age", "year", "residuals"))
        return figures.plot(self, kind, ages, years)

    @property
    def _name(self) -> str:
        return ", ".join(filter(None, [self.crude.name, "graduated"]))

    def _headline(self) -> str:
        widths = " and ".join(f"{width:.3g} ({axis})" for axis, width in self.bandwidth.items())
        parts = [self.crude.name, self.crude.grid.describe(), f"bandwidth {widths}"]
        return ", ".join(filter(None, parts))
