"""Options that several commands share, and what they turn into."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from pystmomo import gapc
from pystmomo.data import MortalityData, load_example
from pystmomo.data.readers import read_any
from pystmomo.errors import DataError
from pystmomo.gapc.model import Model

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

MODELS: dict[str, tuple[Callable[..., Model], dict[str, Any]]] = {
    "lc": (gapc.LeeCarter, {}),
    "rh": (gapc.RenshawHaberman, {}),
    "rh-approx": (gapc.RenshawHaberman, {"approx_constraint": True}),
    "rh-free": (gapc.RenshawHaberman, {"cohort_age": "free"}),
    "apc": (gapc.APC, {}),
    "cbd": (gapc.CBD, {}),
    "m6": (gapc.M6, {}),
    "m7": (gapc.M7, {}),
    "m8": (gapc.M8, {}),
    "plat": (gapc.Plat, {}),
    "plat-reduced": (gapc.Plat, {"reduced": True}),
}


def together(*decorators: Decorator) -> Decorator:
    """Several click options as one, in the order given."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


files = click.argument("files", nargs=-1, type=click.Path(path_type=Path))
sex = click.option("--sex", help="female, male or total. Needed if the files hold several.")
reading = together(
    click.option(
        "--exposure-type",
        type=click.Choice(["central", "initial"]),
        default="central",
        show_default=True,
        help="What a table's exposures are.",
    ),
    click.option("--encoding", help="A table's code page, such as cp1252, if it is not Unicode."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="Name a table's column, as in deaths=Tote. May be repeated.",
    ),
)
years = click.option("--years", metavar="FROM:TO", help="The years to use.  [default: all]")
link = click.option(
    "--link", type=click.Choice(["log", "logit"]), help="[default: the model's own, as in StMoMo]"
)
xc = click.option("--xc", type=float, help="M8's age without a cohort effect.  [default: the oldest]")
exclude_years = click.option(
    "--exclude-years", metavar="FROM:TO", help="Years to give no weight, such as 2020:2022."
)
engine = click.option(
    "--engine",
    type=click.Choice(["auto", "stmomo", "native"]),
    default="auto",
    show_default=True,
    help="auto is StMoMo where it is installed.",
)
seed = click.option("--seed", type=int, default=1, show_default=True, help="For random numbers.")
jobs = click.option("--jobs", "n_jobs", type=int, default=-1, help="Workers.  [default: all cores]")


def ages(default: str | None) -> Decorator:
    """The `--ages` option."""
    text = "The ages to use."
    return click.option("--ages", metavar="FROM:TO", default=default, show_default=True, help=text)


def out(default: str | None) -> Decorator:
    """The `--out` option."""
    return click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default=default,
        show_default=True,
        help="The folder for report.html and the CSV tables.",
    )


def read_data(
    paths: Sequence[Path],
    sex: str | None,
    example: str = "england_wales",
    *,
    exposure_type: str = "central",
    columns: Sequence[str] = (),
    **options: Any,
) -> MortalityData:
    """The user's files with the `reading` options, or the embedded example if there are none."""
    if not paths:
        return load_example(example, sex=sex or "male")
    if malformed := [column for column in columns if "=" not in column]:
        raise DataError(f"--column takes ROLE=NAME, as in deaths=Tote, not {malformed[0]!r}.")
    options["columns"] = dict(column.split("=", 1) for column in columns) or None
    given = {name: value for name, value in options.items() if value is not None}
    return read_any(*paths, sex=sex, exposure_type=exposure_type, **given)


def make_model(name: str, link: str | None, xc: float) -> Model:
    """The model of that short name. Only M8 reads `xc`."""
    kind, options = MODELS[name]
    return kind(**options, **({"link": link} if link else {}), **({"xc": xc} if name == "m8" else {}))
