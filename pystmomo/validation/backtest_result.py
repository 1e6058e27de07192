"""The scores of a back-test."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pystmomo.checks import choice, count, spans
from pystmomo.data.labels import Selection
from pystmomo.errors import DataError
from pystmomo.results import Result, Summary
from pystmomo.validation import figures
from pystmomo.validation.confidence_set import confidence_set
from pystmomo.validation.outcomes import in_order, join_reasons
from pystmomo.validation.scoring import LOSSES, MEASURES, average

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ("population", "origin", "horizon", "year", "age")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The result of `backtest`. Shares are fractions, and other scores are on the chosen scale.

    `forecasts` has a row for each model, population, origin, year and age, with `observed`,
    `forecast`, `lower`, `upper` and `crps`. `fits` has a row for each model, population and origin,
    with the `reason` if it failed. A score that would average over a failed fit is NaN.
    """

    _by_scale: dict[str, pd.DataFrame]
    fits: pd.DataFrame
    scale: Literal["m", "q"]
    point: str
    n: int
    bootstrap: int
    level: float
    noise: bool
    seed: int
    engine: str
    versions: dict[str, str]

    @property
    def forecasts(self) -> pd.DataFrame:
        """Every forecast that was scored."""
        return self._by_scale[self.scale].copy()

    @property
    def m(self) -> Backtest:
        """The same fits and paths, scored on central death rates."""
        return replace(self, scale="m")

    @property
    def q(self) -> Backtest:
        """The same fits and paths, scored on probabilities of death, which an open age lacks."""
        return replace(self, scale="q")

    @property
    def scores(self) -> pd.DataFrame:
        """`mape smape mae mse rmse coverage width crps` by model, with `reason` and `notes`."""
        return self.by().assign(reason=self._said("reason"), notes=self._said("notes"))

    @property
    def by_horizon(self) -> pd.DataFrame:
        """The scores by model and years ahead."""
        return self.by("horizon")

    @property
    def by_age(self) -> pd.DataFrame:
        """The scores by model and age."""
        return self.by("age")

    @property
    def ranks(self) -> pd.DataFrame:
        """Each model's rank on each loss, 1 being best; over several populations, its mean rank."""
        ranks = self.by("population")[list(LOSSES)].groupby("population").rank()
        means = {name: ranks.loc[name].mean(skipna=False) for name in ranks.index.unique("model")}
        return pd.DataFrame(means).T.rename_axis("model")

    def by(self, *keys: Literal["population", "origin", "horizon", "year", "age"]) -> pd.DataFrame:
        """The scores by model and any of "population", "origin", "horizon", "year" and "age"."""
        chosen = list(dict.fromkeys(choice(key, "Each key", _KEYS) for key in keys))
        return in_order(average(self.forecasts, ["model", *chosen]))

    def losses(self, loss: str = "mape", horizon: int | None = None) -> pd.DataFrame:
        """A loss by origin and model, over all horizons or at one."""
        choice(loss, "loss", LOSSES)
        self._require_paths(loss)
        cells = self.forecasts
        if horizon is not None:
            choice(horizon, "horizon", sorted(set(cells["horizon"].tolist())))
            cells = cells[cells["horizon"] == horizon]
        table = average(cells, ["origin", "model"])[loss].unstack("model")
        return table[self.fits["model"].unique()].sort_index()

    def confidence_set(
        self,
        loss: str = "mape",
        *,
        level: float = 0.9,
        horizon: int | None = None,
        replicates: int = 5000,
        block_size: int | None = None,
        method: Literal["R", "max"] = "R",
        seed: int | None = None,
    ) -> pd.DataFrame:
        """The models that cannot be told from the best (Hansen, Lunde and Nason 2011), by arch.

        The set of `included` models holds the best one with probability `level`. It resamples the
        origins' `losses` by the stationary bootstrap. The mean `block_size` is by default the
        horizon or the root of the number of origins, whichever is more, and at most half of them.
        A model that failed at any origin takes no part. `seed` defaults to the back-test's.
        With few origins the set is too small, and a `DataWarning` says so.
        """
        losses = self.losses(loss, horizon)
        reach = int(horizon or self.forecasts["horizon"].max())
        origins = losses.index.to_numpy()
        overlap = int((origins < origins[0] + reach).sum())
        seed = self.seed if seed is None else seed
        table = confidence_set(losses, overlap, level, replicates, block_size, method, seed)
        return table.assign(reason=self._said("reason"))

    def summary(self) -> Summary:
        """What was tested, each model's main scores, and any failures and warnings."""
        cells, fits = self.forecasts, self.fits
        source = f"from {self.bootstrap:,} refits" if self.bootstrap else "with fixed parameters"
        point = "the central forecast" if self.point == "central" else "the mean of the paths"
        paths = f"{self.n:,}, {source}{', and Poisson noise' * self.noise}"
        facts: dict[str, object] = {
            "Training starts": spans(fits["first_year"]),
            "Training ends": spans(fits["origin"]),
            "Tested on": f"{spans(cells['year'])}, {count(cells['age'].nunique(), 'age')}",
            "Scored": f"{self.scale}, from {point}",
            "Paths": f"{paths}; {100 * self.level:g}% intervals" if self.n else "none",
            "Seed": self.seed,
            "Engine": self.engine,
        }
        for name, row in self.by().iterrows():
            held = f", {row['coverage']:.0%} inside the intervals" * bool(self.n)
            scored = f"MAPE {row['mape']:.2%}, RMSE {row['rmse']:.3g}{held}"
            facts[f"Model {name}"] = "FAILED" if np.isnan(row["mae"]) else scored
        said = (pair for column in ("reason", "notes") for pair in self._said(column).items())
        notes = [f"{name}. {text}" for name, text in said if text]
        return Summary(f"Back-test: {', '.join(fits['population'].unique())}", facts, notes)

    def plot(self, measure: str = "mape") -> Figure:
        """A score by horizon and by age, and by origin if there are several."""
        self._require_paths(choice(measure, "measure", MEASURES))
        return figures.scores(self.forecasts, measure, self.scale, self.level)

    def plot_forecasts(
        self, ages: Selection = None, *, origin: int | None = None, population: str | None = None
    ) -> Figure:
        """Each model's forecast and interval against the crude rates, a panel for each model.

        By default it shows three ages, the first origin and the first population.
        """
        cells = self.forecasts
        for key, value in ("population", population), ("origin", origin):
            held = cells[key].unique().tolist()
            cells = cells[cells[key] == choice(held[0] if value is None else value, key, held)]
        return figures.held_out(cells, ages, self.scale, self.level if self.n else None)

    def _said(self, column: str) -> pd.Series:
        """Each model's reasons or notes, after the populations and origins that they are about."""
        fits, said = self.fits, {}
        several, rolling = (fits[key].nunique() > 1 for key in ("population", "origin"))
        for name, own in fits.groupby("model", sort=False):
            pairs = []
            for (population, text), part in own.groupby(["population", column], sort=False):
                place = [population] * several + [f"to {spans(part['origin'])}"] * rolling
                pairs.append((f"Fitting {' '.join(place)}" if place else "", text))
            said[name] = join_reasons(pairs)
        return pd.Series(said)

    def _require_paths(self, measure: str) -> None:
        if not self.n and measure in ("coverage", "width", "crps"):
            raise DataError(f"{measure} needs simulated paths: back-test with n above 0.")

    def _headline(self) -> str:
        models, origins = (self.fits[key].nunique() for key in ("model", "origin"))
        tested = f"{self.scale} in {spans(self.forecasts['year'])}"
        return f"{count(models, 'model')}, {count(origins, 'origin')}, {tested}"
