"""``pystmomo disparity``: test each age for a diverging gap between the sexes, and model it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

from pystmomo.cli import options
from pystmomo.cli.report import long_table, new_page, quantile_columns, write_report
from pystmomo.data import MortalityData
from pystmomo.disparity import BayesianLiLee, BayesianLiLeeFit, DisparityTest, disparity_test
from pystmomo.disparity.figures import leading
from pystmomo.disparity.panel import SEXES
from pystmomo.disparity.stationarity import TEST_NAMES
from pystmomo.disparity.verdicts import CORRECTIONS
from pystmomo.errors import DataError
from pystmomo.projection.scenarios import check_horizon
from pystmomo.validation.crosscheck.disparity import check_disparity
from pystmomo.validation.page import Page

_TESTING = ("test", "trend", "lags", "level", "correction")
_SAMPLING = ("draws", "chains", "burn_in", "thin", "seed", "n_jobs")
_MODEL = ("group", "priors", "draws", "chains", "burn_in", "thin", "horizon")
_PATHS = 5000


def _option(name: str, kind: Any, default: Any, text: str) -> options.Decorator:
    kind = click.Choice(kind) if isinstance(kind, list) else kind
    return click.option(name, type=kind, default=default, show_default=True, help=text)


def _own_files(sex: str) -> options.Decorator:
    text = f"A file of {sex}s alone, in place of FILES. May be repeated."
    return click.option(f"--{sex}", multiple=True, type=click.Path(path_type=Path), help=text)


@click.command()
@options.files
@_own_files("male")
@_own_files("female")
@options.ages("30:90")
@options.years
@click.option(
    "--year-group",
    multiple=True,
    metavar="NAME=YEARS",
    help="Years of like quality, as in census=2000,2010. Repeat it to cover all years.",
)
@_option("--test", list(TEST_NAMES), "kpss", "The test of stationarity.")
@_option("--trend", ["c", "ct"], "c", "Stationary about a constant, or about a trend.")
@_option("--lags", int, None, "The test's lags.  [default: floor(4 (years / 100)^(1/4))]")
@_option("--level", float, 0.05, "The significance level.")
@_option("--correction", list(CORRECTIONS), None, "For testing many ages.")
@click.option("--crosscheck", is_flag=True, help="Redo the test with R's urca and lmtest.")
@click.option("--fit", is_flag=True, help="Also fit the Bayesian model, and forecast.")
@click.option(
    "--group",
    multiple=True,
    metavar="TYPE=AGES",
    help="A band of the model, as in widening=61:90.  [default: the test's suggestion]",
)
@_option("--priors", ["paper", "proper"], "paper", "The model's priors.")
@_option("--draws", int, 2000, "Draws kept in each chain.")
@_option("--chains", int, 4, "Chains of the sampler.")
@_option("--burn-in", int, 500, "Sweeps discarded at the start of each chain.")
@_option("--thin", int, 1, "Keep one sweep in this many.")
@_option("--horizon", int, 50, "Years to forecast.")
@options.seed
@options.jobs
@options.out(None)
@options.reading
def disparity(
    files: Sequence[Path],
    male: Sequence[Path],
    female: Sequence[Path],
    ages: str,
    years: str | None,
    year_group: Sequence[str],
    crosscheck: bool,
    fit: bool,
    group: Sequence[str],
    priors: Any,
    horizon: int,
    out: Path | None,
    **rest: Any,
) -> None:
    """Test whether male and female mortality diverge at each age.

    FILES hold both sexes: an HMD folder or zip, or a table with a column of sexes. Without files,
    it uses the embedded French data. --out writes a report and its tables.
    """
    if not fit:
        options.refuse_given(_MODEL, "There is no --fit")
    testing, sampling = (
        {name: rest.pop(name) for name in names} for names in (_TESTING, _SAMPLING)
    )
    year_groups, groups = _ranges(year_group, "--year-group"), _ranges(group, "--group")
    check_horizon(horizon)
    males, females = _read_pair(files, male, female, rest)
    window: dict[str, Any] = {"ages": ages, "years": years, "year_groups": year_groups or None}

    result = disparity_test(males, females, **window, **testing)
    click.echo(result.summary())
    check = check_disparity(result) if crosscheck else None
    if check is not None:
        click.echo(f"The cross-check with R {check.verdict}.")
    posterior = None
    if fit:
        model = BayesianLiLee(groups or result.groups(), priors=priors)
        posterior = model.fit(males, females, **window, **sampling)
        click.echo(
            f"\n{posterior.overview()}\n\n{_leading(posterior).to_string(float_format='%.4g')}"
        )
    if out is None:
        return

    page = new_page(result.summary().heading)
    tables = _add_test(page, result)
    if check is not None:
        page.heading("Cross-check with R")
        check.add_to(page)
        tables["crosscheck"] = check.table
    if posterior is not None:
        tables |= _add_model(page, posterior, horizon)
    write_report(out, page, tables, (check or result).versions)


def _ranges(values: Sequence[str], option: str) -> dict[str, str]:
    """Read NAME=RANGE options. The ranges of a repeated name are joined."""
    ranges: dict[str, str] = {}
    for name, labels in options.pairs(values, option):
        ranges[name] = f"{ranges[name]},{labels}" if name in ranges else labels
    return ranges


def _read_pair(
    files: Sequence[Path], male: Sequence[Path], female: Sequence[Path], reading: dict[str, Any]
) -> tuple[MortalityData, MortalityData]:
    if bool(male) != bool(female) or (files and male):
        raise DataError("Give FILES that hold both sexes, or else both --male and --female.")
    return (
        options.read_data(male or files, SEXES[0], "france", **reading),
        options.read_data(female or files, SEXES[1], "france", **reading),
    )


def _leading(fit: BayesianLiLeeFit) -> pd.DataFrame:
    table = fit.summary()
    return table.loc[leading(table), ["mean", "sd", "2.5%", "97.5%", "ess", "r_hat", "geweke"]]


def _add_test(page: Page, result: DisparityTest) -> dict[str, pd.DataFrame]:
    page.summary(result.summary())
    page.figure(result.plot("types"), "The type of gap found at each age, and the suggested bands.")
    page.figure(result.plot("gap"), "The observed gap in three years.")
    page.figure(result.plot("surface"), "The observed gap in every year. Grey cells are left out.")
    page.heading("Each age")
    decimals = {"statistic": ".3f", "p_value": ".4f", "drift": ".5f", "dw": ".2f"}
    page.table(result.table, decimals | {"dw_p_value": ".4f"})
    return {"disparity": result.table, "gap": result.gap}


def _add_model(page: Page, fit: BayesianLiLeeFit, horizon: int) -> dict[str, pd.DataFrame]:
    page.heading("The Bayesian Li-Lee model")
    page.summary(fit.overview())
    page.table(_leading(fit), {"ess": ",.0f", "r_hat": ".3f", "geweke": ".1f"})
    page.figure(fit.plot("parameters"), "The posterior distribution.")
    page.figure(fit.plot("trace"), "Each chain's draws of the main parameters.")
    page.figure(fit.plot("forecast", horizon=horizon), "Observed and predicted central rates.")
    forecasts = {
        sex: long_table(paths.grid, m_mean=paths.mean(), **quantile_columns(paths))
        for sex, paths in fit.simulate(_PATHS, horizon, seed=fit.seed).items()
    }
    return {"posterior": fit.summary(), "forecast": pd.concat(forecasts, names=["sex"])}
