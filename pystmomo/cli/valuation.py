"""The life expectancy and the annuity in the report of `pystmomo run`."""

from __future__ import annotations

from typing import Any

import click
import numpy as np
import pandas as pd

from pystmomo.actuarial import Annuity, close_ages, life_expectancy, plot_life_expectancy
from pystmomo.errors import DataError
from pystmomo.projection import Forecast, Scenarios
from pystmomo.validation.page import Page

_RETIREMENT = 65
_OLD_ENOUGH_TO_CLOSE = 84  # from younger ages, the curve and not the model would set the result
_CLOSE_TO = 120


def add_valuation(
    page: Page, forecast: Forecast, scenarios: Scenarios, interest: float
) -> dict[str, pd.DataFrame]:
    """Add both sections, for a life aged 65 or else the youngest fitted age."""
    grid = forecast.grid
    if (np.diff(grid.ages) != grid.widths[:-1]).any():
        page.text("Nothing is valued, since the fitted ages have gaps.", "note")
        return {}
    end = int(grid.ages[-1] + grid.widths[-1])
    age = _RETIREMENT if _RETIREMENT in grid.ages and end - _RETIREMENT >= 10 else int(grid.ages[0])
    annuity = Annuity(age, term=min(end - age, len(grid.years)))
    return {
        "life_expectancy": _add_life_expectancy(page, forecast, scenarios, age, end),
        "annuity": _add_annuity(page, forecast, scenarios, annuity, interest),
    }


def _add_life_expectancy(
    page: Page, forecast: Forecast, scenarios: Scenarios, age: int, end: int
) -> pd.DataFrame:
    page.heading("Life expectancy")
    term: int | None = None
    basis = "The last fitted age is open."
    if not forecast.open_age:
        term, basis = (
            end - age,
            f"It counts only the years lived before age {end}, where the fit ends.",
        )
        if _OLD_ENOUGH_TO_CLOSE < end <= _CLOSE_TO:
            try:
                forecast, scenarios = (
                    close_ages(forecast, _CLOSE_TO),
                    close_ages(scenarios, _CLOSE_TO),
                )
            except DataError as error:
                basis += f" Older ages could not be added: {error}"
            else:
                term, basis = None, f"Ages from {end} to {_CLOSE_TO} follow a Kannisto curve."
    rows = {}
    for year in map(int, forecast.years):
        paths: Any = life_expectancy(scenarios, age, year, term=term)
        central = life_expectancy(forecast, age, year, term=term)
        rows[year] = central, *paths.quantile([0.025, 0.975])
    table = pd.DataFrame(rows, ["central", "p2.5", "p97.5"]).T.rename_axis("year")
    what = f"Period life expectancy at {age}" + (f", up to age {end}" if term else "")
    page.text(f"{what}, in years, with a 95% interval. {basis}")
    shown = table.iloc[sorted({*range(0, len(table), 10), len(table) - 1})]
    shown = shown.set_axis(["central", "2.5%", "97.5%"], axis=1)
    page.table(shown, dict.fromkeys(shown.columns, ".2f"))
    page.figure(plot_life_expectancy(scenarios, age, term=term), "Observed and simulated.")
    (first, _, _), (last, low, high) = table.iloc[0], table.iloc[-1]
    click.echo(
        f"{what}: {first:.1f} in {table.index[0]}, {last:.1f} in {table.index[-1]} "
        f"(95% interval {low:.1f} to {high:.1f})."
    )
    return table


def _add_annuity(
    page: Page, forecast: Forecast, scenarios: Scenarios, annuity: Annuity, interest: float
) -> pd.DataFrame:
    page.heading("Annuity")
    best: Any = annuity.value(forecast, interest)
    values: Any = annuity.value(scenarios, interest)
    what = f"A {annuity.term}-year annuity at age {annuity.age} and {100 * interest:g}% interest"
    page.text(f"{what}, bought in {forecast.years[0]} and paying 1 at the end of each year.")
    figures = {"Central forecast": best, "Mean": values.mean()}
    figures |= {
        f"{100 * p:g}% quantile": values.quantile(p) for p in (0.005, 0.025, 0.5, 0.975, 0.995)
    }
    table = pd.Series(figures).to_frame("value").rename_axis("statistic")
    table["over_central"] = table["value"] / best - 1
    page.table(table, {"value": ".3f", "over_central": "+.2%"})
    page.figure(annuity.plot(scenarios, interest), f"The annuity's value on {scenarios.n:,} paths.")
    click.echo(f"{what}: {best:.3f}, and {values.quantile(0.995):.3f} at its 99.5% quantile.")
    return table
