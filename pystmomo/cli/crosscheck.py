"""`pystmomo crosscheck`: do R and Python agree on these data, or on this saved work?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd
from click.core import ParameterSource

from pystmomo import validation
from pystmomo.cli import options
from pystmomo.cli.report import new_page, write_report
from pystmomo.data import MortalityData
from pystmomo.disparity import DisparityTest
from pystmomo.errors import DataError
from pystmomo.exchange.import_data import Options
from pystmomo.exchange.import_projections import ImportedRates, RProjection
from pystmomo.exchange.importing import read_whole
from pystmomo.exchange.storage import is_saved, load
from pystmomo.gapc import Bootstrap, Fit
from pystmomo.multi import ClassicalLeeCarter, MultiBootstrap, MultiFit
from pystmomo.projection import Forecast, Scenarios
from pystmomo.validation import CrossCheck
from pystmomo.validation.crosscheck import projections, table
from pystmomo.validation.crosscheck.projections import FEWEST_DRAWS

_FITTING = ("model", "ages", "years", "link", "xc", "clip", "exclude_years")
_NATIVE_PATHS = 10_000
_SAME_FORMULA = 1e-9  # the same indices through the same equation leave only rounding


@click.command()
@options.files
@options.sex
@click.option(
    "--model",
    type=click.Choice(list(options.MODELS), case_sensitive=False),
    default="lc",
    show_default=True,
    metavar="NAME",
    help=f"The model to fit to data: {', '.join(options.MODELS)}.",
)
@options.ages("55:89")
@options.years
@options.link
@options.xc
@click.option("--clip", type=int, help="End cohorts to leave out.  [default: 3 in a cohort model]")
@options.exclude_years
@click.option("--horizon", default=25, show_default=True, help="Years to project; 0 for none.")
@click.option("--paths", default=1000, show_default=True, help="R's simulated paths; 0 for none.")
@click.option("--replicates", default=30, show_default=True, help="R's refits; 0 for none.")
@options.seed
@options.out(None)
@options.jobs
@options.reading
def crosscheck(files: tuple[Path, ...], sex: str | None, out: Path | None, **given: Any) -> None:
    """Check that R and Python agree; exit with 1 if they do not.

    FILES is data as for `run`; or one .rds file of StMoMo's fits, bootstraps, forecasts or
    simulations; or one result saved by pystmomo. Without any, the embedded data are used.

    An .rds file can hold code. Trust it as you would a script.
    """
    fitting = {name: given.pop(name) for name in _FITTING}
    sizes = {name: given.pop(name) for name in ("horizon", "paths", "replicates", "seed", "n_jobs")}
    subject = _read(files, sex, given)
    if isinstance(subject, MortalityData):
        subject = _fit(subject, **fitting)
    else:
        _refuse_given(_FITTING, "holds a finished result")
    if _has_check(subject) and not _takes_sizes(subject):
        _refuse_given(tuple(sizes), "is checked without projecting or resampling")
    checks = list(_checks(subject, sizes, ""))
    if not checks:
        raise DataError(f"{files[0]} holds nothing to cross-check: it needs a fit or a bootstrap.")
    for check in checks:
        _show(check)
    if out is not None:
        _write(out, checks)
    if failed := sum(not check.passed for check in checks):
        if len(checks) > 1:
            click.echo(f"{failed} of {len(checks)} cross-checks FAILED.")
        raise click.exceptions.Exit(1)


def _read(files: tuple[Path, ...], sex: str | None, reading: dict[str, Any]) -> Any:
    stored = [file for file in files if file.suffix.lower() == ".rds" or is_saved(file)]
    if not stored:
        return options.read_data(files, sex, **reading)
    if len(files) > 1:
        raise DataError(f"{stored[0]} is checked on its own: give one such file at a time.")
    _refuse_given(tuple(reading.keys() - {"open_age"}), "is not a table")
    if is_saved(files[0]):
        _refuse_given(("sex", "open_age"), "was saved by pystmomo")
        return load(files[0])
    return read_whole(files[0], Options(sex, reading["open_age"]))


def _refuse_given(names: tuple[str, ...], reason: str) -> None:
    """An option that would change nothing must not seem to have been used."""
    context = click.get_current_context()
    for parameter in context.command.params:
        source = context.get_parameter_source(parameter.name or "")
        if parameter.name in names and source is ParameterSource.COMMANDLINE:
            file = context.params["files"][0]
            raise DataError(
                f"{file} {reason}, so {parameter.opts[0]} does not apply: leave it out."
            )


def _fit(data: MortalityData, model: str, ages: str, years: str | None, **given: Any) -> Fit:
    data = data.select(ages, years)
    xc, clip = given["xc"], given["clip"]
    chosen = options.make_model(model, given["link"], float(data.ages[-1]) if xc is None else xc)
    if clip is None:
        clip = 0 if chosen._structure(data.grid.ages).cohort is None else 3
    return chosen.fit(data, clip=clip, exclude_years=given["exclude_years"], engine="stmomo")


def _checks(subject: Any, sizes: dict[str, Any], label: str) -> Iterator[CrossCheck]:
    """A check of the subject, or of each of its elements that has one."""
    if isinstance(subject, dict):
        for name, each in subject.items():
            place = f"{label}{name}: "
            if isinstance(each, dict | RProjection) or _has_check(each):
                yield from _checks(each, sizes, place)
            else:
                click.echo(
                    f"{place}not checked, since a {type(each).__name__} has no check of its own."
                )
        return
    if isinstance(subject, RProjection):
        check = _check_projection(subject, sizes)
    elif _takes_sizes(subject):
        check = _check_fit(subject, sizes)
    elif isinstance(subject, Forecast | Scenarios):
        raise DataError(
            "A saved projection cannot be redone without its fit: check the fit instead."
        )
    else:
        check = validation.crosscheck(subject)
    yield replace(check, name=label + check.name)


def _has_check(result: object) -> bool:
    return isinstance(result, Fit | Bootstrap | MultiFit | MultiBootstrap | DisparityTest)


def _takes_sizes(result: object) -> bool:
    """Only the check of one of StMoMo's own models projects and resamples."""
    fit = result.fit if isinstance(result, Bootstrap) else result
    return isinstance(fit, Fit) and not isinstance(fit.model, ClassicalLeeCarter)


def _check_fit(result: Fit | Bootstrap, settings: dict[str, Any]) -> CrossCheck:
    fit = result.fit if isinstance(result, Bootstrap) else result
    notes = [*fit.cells.notes, *fit.notes]
    if isinstance(result, Bootstrap) and result.n < FEWEST_DRAWS:
        result = fit
        notes.append(
            f"The saved bootstrap has fewer than {FEWEST_DRAWS} replicates, too few to compare, "
            "so only its fit was checked."
        )
    check = validation.crosscheck(result, **settings)
    return replace(check, notes=(*notes, *check.notes))


def _check_projection(saved: RProjection, sizes: dict[str, Any]) -> CrossCheck:
    """Check the fit inside R's projection, and then the projection's own numbers."""
    result, source = saved.result, saved.source
    if source is None:
        raise DataError("This projection was exported without its fit: export it again with fit=.")
    horizon, repeat = len(result.years), saved.options
    check = _check_fit(source, sizes | (repeat or {}) | _own_horizon(repeat, horizon))
    rows, notes = [], [note for note in result.basis.notes if note not in check.notes]
    native: dict[str, Any] = {"engine": "native", "force": True, **(repeat or {})}
    if isinstance(result, Scenarios):
        rows.append(_rates_from_indices(result))
    if repeat is None:
        notes.append("R did not record the processes, so the saved indices were not compared.")
    elif isinstance(result, Forecast) and isinstance(source, Fit):
        rows += projections.forecast_rows(result, source.forecast(horizon, **native))
    elif isinstance(result, Scenarios) and result.n >= FEWEST_DRAWS:
        each = -(-_NATIVE_PATHS // (source.n if isinstance(source, Bootstrap) else 1))
        paths = source.simulate(each, horizon, seed=sizes["seed"], n_jobs=sizes["n_jobs"], **native)
        rows += projections.scenario_rows(result, paths)
    else:
        notes.append(
            f"Fewer than {FEWEST_DRAWS} paths were saved, too few to compare their spread."
        )
    if not rows:
        raise DataError("This forecast was made by pystmomo, not by R: check its fit instead.")
    rows = [row._replace(quantity=f"Saved: {row.quantity}") for row in rows]
    return replace(check, rows=(*check.rows, *rows), notes=(*check.notes, *notes))


def _own_horizon(repeat: dict[str, Any] | None, horizon: int) -> dict[str, int]:
    """A saved future offset covers only the saved years."""
    return {"horizon": horizon} if repeat and repeat["offset"] is not None else {}


def _rates_from_indices(paths: Scenarios) -> table.Row:
    assert isinstance(paths.source, ImportedRates)
    ours = replace(paths, source=paths.source.predictor).to_numpy()
    cell = projections.cell_namer(paths.grid)
    return table.close(
        "Rates from R's simulated indices",
        paths.source.values,
        ours,
        _SAME_FORMULA,
        where=lambda path, row, column: f"{cell(row, column)}, path {path + 1}",
    )


def _show(check: CrossCheck) -> None:
    click.echo(f"Cross-check: {check.name}")
    for name, value in check.settings.items():
        click.echo(f"  {name}: {value}")
    width = max(len(row.quantity) for row in check.rows)
    click.echo(f"\n{'':<{width}} {'R':>15} {'Python':>15} {'difference':>10} {'tolerance':>9}")
    for row in check.rows:
        click.echo(
            f"{row.quantity:<{width}} {row.r_value:15.9g} {row.python_value:15.9g} "
            f"{row.difference:10.2g} {row.tolerance:9.2g}  {'pass' if row.passed else 'FAIL'} "
            f"({row.rule})"
        )
    for note in check.notes:
        click.echo(f"Note: {note}")
    click.echo(f"\nCross-check of R and Python {check.verdict}.")


def _write(out: Path, checks: list[CrossCheck]) -> None:
    page = new_page("Cross-check of R and Python")
    versions: dict[str, str] = {}
    for check in checks:
        page.heading(check.name)
        check.add_to(page)
        versions |= check.versions
    rows = pd.concat([check.table.assign(result=check.name) for check in checks], ignore_index=True)
    write_report(out, page, {"crosscheck": rows}, versions)
