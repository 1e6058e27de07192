"""The commands that check and complete the R side: ``doctor`` and ``install-r``."""

from __future__ import annotations

import platform
import sys

import click

from pystmomo.bridge import diagnosis, locate, rscript
from pystmomo.errors import RError, RUnavailableError
from pystmomo.version import __version__

_COLOURS = {"ok": "green", "slow": "yellow", "fault": "red", "unknown": None}


@click.command(short_help="Check R and its packages, and give the fix for each fault.")
def doctor() -> None:
    """Check R, rpy2, StMoMo, gnm, forecast and BLAS, and give the fix for each fault.

    Exits with 0 if the R engine works, and with 1 if not. A slow BLAS is advice, not a fault.
    """
    click.echo(f"pystmomo {__version__} on Python {platform.python_version()} ({sys.executable})\n")
    findings = diagnosis.diagnose()
    for finding in findings:
        status = click.style(f"{finding.status:<8}", fg=_COLOURS[finding.status])
        click.echo(f"{finding.part:<14}{status}{finding.detail}")
        if finding.fix:
            click.echo(f"{'':<14}{'fix':<8}{finding.fix}")
    faults = [finding.part for finding in findings if finding.status == "fault"]
    verdict = f"To fix: {', '.join(faults)}." if faults else "The R engine is ready."
    click.echo(f'\n{verdict} The native engine (engine="native") works without R.')
    if faults:
        sys.exit(1)


@click.command("install-r", short_help="Install the R packages that are missing.")
@click.option("--locked", is_flag=True, help="Restore the exact versions of renv.lock.")
def install_r(locked: bool) -> None:
    """Install the R packages that are missing: StMoMo, gnm and their dependencies.

    They come from your CRAN mirror and go into pystmomo's own library ($PYSTMOMO_R_LIBRARY, or a
    folder that `pystmomo doctor` names). Your R libraries are never changed, and their packages
    are preferred, until --locked puts pystmomo's library first. Delete that library to undo either.

    Exits with 1 if the packages cannot be installed.
    """
    try:
        if locked:
            rscript.restore(locate.lock_file(), echo=click.echo)
        else:
            rscript.install(echo=click.echo)
    except (RError, RUnavailableError) as error:
        raise click.ClickException(str(error)) from error
