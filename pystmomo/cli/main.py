"""The ``pystmomo`` command, and how all its subcommands report errors and warnings."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import click

from pystmomo.cli.compare import compare
from pystmomo.cli.crosscheck import crosscheck
from pystmomo.cli.disparity import disparity
from pystmomo.cli.environment import doctor, install_r
from pystmomo.cli.run import run
from pystmomo.errors import PystmomoError
from pystmomo.version import __version__


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """A group whose errors and warnings are one line each, with no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                # As in `pystmomo ... | head`, which click ends quietly.
                raise
            except PystmomoError as error:
                raise _BadInput(_one_line(error)) from error
            except OSError as error:
                named = error.filename is not None and error.strerror
                message = f"{error.filename}: {error.strerror}." if named else error
                raise _BadInput(_one_line(message)) from error


def _one_line(message: object) -> str:
    return " ".join(line.strip() for line in str(message).splitlines() if line.strip())


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Print each warning once: work that is done in blocks repeats the same one."""
    if (line := _one_line(message)) not in shown:
        shown.add(line)
        click.echo(f"Warning: {line}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pystmomo", message="%(prog)s %(version)s")
def main() -> None:
    """Stochastic mortality modelling, checked against R's StMoMo."""


main.add_command(compare)
main.add_command(disparity)
main.add_command(run)
main.add_command(crosscheck)
main.add_command(doctor)
main.add_command(install_r)
