"""`pystmomo run`: a whole study of one population, from files to a report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import pandas as pd

from pystmomo import bridge
from pystmomo.actuarial.interest import as_interest
from pystmomo.cli import options
from pystmomo.cli.report import long_table, new_page, quantile_columns, write_report
from pystmomo.cli.valuation import add_valuation
from pystmomo.errors import DataError, PystmomoError
from pystmomo.gapc import Bootstrap, Fit
from pystmomo.gapc.parameters import NAMES
from pystmomo.parallel import next_seed
from pystmomo.projection import ARIMA, AutoARIMA, Forecast, RandomWalk, Scenarios
from pystmomo.projection.plausibility import implausible
from pystmomo.projection.scenarios import check_horizon
from pystmomo.validation import crosscheck
from pystmomo.validation.page import Page

_PROCESSES = {
    "walk": RandomWalk(),
    "walk-span": RandomWalk(gaps="span"),
    "arima110": ARIMA(1, 1, 0),
    "auto": AutoARIMA(),
}


@click.command()
@options.files
@options.sex
@options.model
@options.ages("55:89")
@options.years
@click.option("--horizon", type=int, default=30, show_default=True, help="Years to project.")
@click.option(
    "--bootstrap",
    "replicates",
    type=click.IntRange(0),
    default=100,
    show_default=True,
    help="Replicates; 0 for none.",
)
@click.option(
    "--paths",
    type=click.IntRange(1),
    default=1000,
    show_default=True,
    help="Simulated paths, rounded up to the same number for each replicate.",
)
@options.engine
@options.seed
@options.out("report")
@options.link
@options.xc
@options.clip
@options.exclude_years
@click.option(
    "--period",
    type=click.Choice(list(_PROCESSES)),
    default="walk",
    show_default=True,
    help="The period indices' process. walk-span counts the change across excluded years.",
)
@click.option(
    "--jump-off",
    type=click.Choice(["fit", "actual"]),
    default="fit",
    show_default=True,
    help="Project from the last year's fitted or observed rates.",
)
@click.option("--interest", default=0.04, show_default=True, help="The annuity's annual rate.")
@click.option(
    "--crosscheck/--no-crosscheck",
    "check",
    default=True,
    help="Redo the work on the other engine.  [default: on]",
)
@click.option("--force", is_flag=True, help="Project even a fit that did not converge.")
@options.jobs
@options.reading
def run(
    files: tuple[Path, ...],
    sex: str | None,
    horizon: int,
    replicates: int,
    paths: int,
    engine: Any,
    seed: int,
    out: Path,
    period: str,
    jump_off: str,
    interest: float,
    check: bool,
    force: bool,
    n_jobs: int,
    **given: Any,
) -> None:
    """Fit, bootstrap, project and value a model; write a report.

    FILES is a folder or zip of HMD files, a pair of them, or tables in CSV or xlsx. Without any,
    the embedded data for males in England and Wales are used.
    """
    if interest <= -0.5:  # far likelier a percentage, and a command has no Interest to confirm it
        raise DataError(f"--interest is a fraction, such as -0.005 for -0.5%, not {interest:g}.")
    as_interest(interest)  # bad options are refused before the long work
    check_horizon(horizon)
    fitting = {name: given.pop(name) for name in options.FITTING}
    fit = options.fit_model(options.read_data(files, sex, **given), engine, **fitting)
    click.echo(fit.summary())

    projection: dict[str, Any] = {"period": _PROCESSES[period], "jump_off": jump_off}
    forecast = fit.forecast(horizon, force=force, **projection)
    bootstrap = (
        fit.bootstrap(replicates, seed=seed, force=force, n_jobs=n_jobs) if replicates else None
    )
    each = -(-paths // max(replicates, 1))
    scenarios = (bootstrap or fit).simulate(
        each, horizon, seed=next_seed(seed), force=force, n_jobs=n_jobs, **projection
    )

    page = new_page(f"Mortality study: {fit.name}")
    tables = _add_fit(page, fit, bootstrap) | _add_projection(page, forecast, scenarios, bootstrap)
    click.echo(f"Simulated {scenarios.n:,} paths to {scenarios.years[-1]}{_source(bootstrap)}.")
    tables |= add_valuation(page, forecast, scenarios, interest)
    versions = fit.versions
    page.heading("Cross-check of R and Python")
    why = "StMoMo is not available (see `pystmomo doctor`)." if check else "it was turned off."
    result = None
    if check and bridge.available():
        try:
            result = crosscheck(fit, horizon=horizon, seed=seed, n_jobs=n_jobs, **projection)
        except PystmomoError as error:  # the study itself is sound, and must not be lost
            why = f"the other engine stopped: {error}"
    if result is None:
        page.text(message := f"The cross-check was not run, since {why}", "note")
        click.echo(message)
    else:
        result.add_to(page)
        tables["crosscheck"], versions = result.table, result.versions
        click.echo(" ".join([f"Cross-check of R and Python {result.verdict}.", *result.notes]))
    write_report(out, page, tables, versions)


def _source(bootstrap: Bootstrap | None) -> str:
    if bootstrap is None:
        return ", without parameter uncertainty"
    return f", from {bootstrap.converged.sum():,} bootstrap refits"


def _add_fit(page: Page, fit: Fit, bootstrap: Bootstrap | None) -> dict[str, pd.DataFrame]:
    page.heading("Fit")
    page.summary(fit.summary())
    if bootstrap is None:
        page.figure(fit.plot(), "Estimated parameters.")
    else:
        page.figure(bootstrap.plot(), f"Estimated parameters, with bands{_source(bootstrap)[1:]}.")
    page.heading("Residuals")
    page.figure(
        fit.plot_residuals("heatmap"),
        "Diagonal stripes are cohort effects that the model misses. Grey cells had no weight.",
    )
    page.figure(fit.plot_residuals("scatter"), "A good fit leaves no pattern in any panel.")
    cells = long_table(
        fit.grid,
        deaths=fit.data.deaths,
        exposure=fit.data.exposures,
        weight=fit.weights,
        **{f"fitted_{fit.cells.scale}": fit.fitted()},
        residual=fit.residuals(),
    )
    parts = [
        pd.DataFrame(
            {"parameter": name, "term": term, "label": values.index, "value": values.to_numpy()}
        )
        for name in NAMES
        if (part := getattr(fit, name)) is not None
        for term, values in (part.items() if isinstance(part, pd.DataFrame) else [(0, part)])
    ]
    return {"fitted": cells, "parameters": pd.concat(parts, ignore_index=True)}


def _add_projection(
    page: Page, forecast: Forecast, scenarios: Scenarios, bootstrap: Bootstrap | None
) -> dict[str, pd.DataFrame]:
    page.heading("Projection")
    if doubts := implausible(forecast, scenarios):
        doubt = f"This projection may be implausible. {' '.join(doubts)} See `pystmomo compare`."
        page.text(doubt, "bad")
        click.echo(f"Warning: {doubt}", err=True)
    page.summary(scenarios.summary())
    page.figure(scenarios.plot("indices"), f"Simulated indices{_source(bootstrap)}.")
    page.figure(scenarios.plot("rates"), "Observed rates (dots) and simulated ones (fans).")
    rates = long_table(forecast.grid, m=forecast.m, q=forecast.q, **quantile_columns(scenarios))
    return {"forecast": rates, "indices": forecast.intervals()}
