"""`pystmomo crosscheck`: do R and Python agree on these data, or on this saved work?"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import pandas as pd

from pystmomo.cli import options
from pystmomo.cli.report import new_page, write_report
from pystmomo.cli.saved_work import checks_of, has_check, takes_sizes
from pystmomo.data import MortalityData
from pystmomo.errors import DataError
from pystmomo.exchange.import_data import Options
from pystmomo.exchange.importing import read_whole
from pystmomo.exchange.storage import is_saved, load
from pystmomo.validation import CrossCheck


@click.command()
@options.files
@options.sex
@options.model
@options.ages("55:89")
@options.years
@options.link
@options.xc
@options.clip
@options.exclude_years
@click.option("--horizon", default=25, show_default=True, help="Years to project; 0 for none.")
@click.option(
    "--paths", "n", default=1000, show_default=True, help="R's simulated paths; 0 for none."
)
@click.option("--bootstrap", default=30, show_default=True, help="R's refits; 0 for none.")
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
    fitting = {name: given.pop(name) for name in options.FITTING}
    sizes = {name: given.pop(name) for name in ("horizon", "n", "bootstrap", "seed", "n_jobs")}
    subject = _read(files, sex, given)
    if isinstance(subject, MortalityData):
        subject = options.fit_model(subject, "stmomo", **fitting)
    else:
        options.refuse_given(options.FITTING, f"{files[0]} holds a finished result")
    if has_check(subject) and not takes_sizes(subject):
        options.refuse_given(sizes, f"{files[0]} is checked without projecting or resampling")
    checks = list(checks_of(subject, sizes, ""))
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
    options.refuse_given(reading.keys() - {"open_age"}, f"{files[0]} is not a table")
    if is_saved(files[0]):
        options.refuse_given(("sex", "open_age"), f"{files[0]} was saved by pystmomo")
        return load(files[0])
    return read_whole(files[0], Options(sex, reading["open_age"]))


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
