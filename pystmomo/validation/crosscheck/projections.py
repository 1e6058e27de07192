"""Rows that compare two forecasts, or two sets of scenarios, of any model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pystmomo.data.grid import Grid
from pystmomo.data.rates import spread
from pystmomo.errors import DataError
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.scenarios import Scenarios
from pystmomo.validation.crosscheck.table import FORECAST, Row, close, same_mean, same_spread

# R's ARIMA search stops with coefficients good to about 1e-3, and a standard error many years
# ahead multiplies that.
_STANDARD_ERRORS = 1e-2
FEWEST_DRAWS = 10


def cell_namer(grid: Grid) -> Callable[[int, int], str]:
    """Names a position in an age-by-year table."""
    return lambda row, column: f"age {grid.ages[row]} in {grid.years[column]}"


def same_cells(first: Grid, second: Grid) -> bool:
    """Whether two grids have the same labels."""
    return np.array_equal(first.ages, second.ages) and np.array_equal(first.years, second.years)


def forecast_rows(r: Forecast, python: Forecast) -> list[Row]:
    """The projected rates, and the standard errors of the indices."""
    _require_same_cells(r.grid, python.grid)
    rates = python.to_rates().to_numpy(r.scale)
    rows = [close("Forecast rates", r.values, rates, FORECAST, where=cell_namer(r.grid))]
    indices = r._indices(r.predictor)
    for index, *errors in zip(indices, r.standard_errors, python.standard_errors, strict=False):
        name = f"Standard error of {index.symbol} in {index.labels[-1]}"
        rows.append(close(name, errors[0][-1], errors[1][-1], _STANDARD_ERRORS))
    return rows


def scenario_rows(r: Scenarios, python: Scenarios) -> list[Row]:
    """The mean and spread of log rates at three ages, in the first and the last year.

    Their average over those ages and all the years is compared too. Its spread, like that of an
    annuity's value, depends on how ages and years move together, which no single cell shows.
    """
    _require_same_cells(r.grid, python.grid)
    if min(r.n, python.n) < FEWEST_DRAWS:
        raise DataError(f"Comparing simulations needs at least {FEWEST_DRAWS} paths of each.")
    ages, years = r.grid.ages[spread(len(r.ages), 3)], r.grid.years
    logs = [np.log(paths.m.to_numpy(ages)) for paths in (r, python)]
    samples = {
        f"log m at age {age} in {years[j]}": [each[:, i, j] for each in logs]
        for j in spread(len(years), 2)
        for i, age in enumerate(ages)
    }
    samples["log m averaged over those ages and all years"] = [x.mean(axis=(1, 2)) for x in logs]
    rows = []
    for what, pair in samples.items():
        rows += [same_mean(f"Simulated mean of {what}", *pair)]
        rows += [same_spread(f"Simulated SD of {what}", *pair)]
    return rows


def _require_same_cells(r: Grid, python: Grid) -> None:
    if not same_cells(r, python):
        raise DataError(
            f"The projections cover different cells, {r.describe()} and {python.describe()}. "
            "Project the same ages and years."
        )
