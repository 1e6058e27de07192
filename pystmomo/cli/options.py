"""Options that several commands share, and what they turn into."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from pystmomo import gapc
from pystmomo.data import MortalityData, load_example, read_table
from pystmomo.errors import DataError
from pystmomo.gapc.engine import EngineName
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

FITTING = ("model", "ages", "years", "link", "xc", "clip", "exclude_years")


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
    click.option(
        "--sheet", multiple=True, help="A workbook's sheet; twice for deaths and exposures."
    ),
    click.option(
        "--columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="A column's name, as in deaths=Claims.",
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="The rows to read, as in Country=CHE.",
    ),
    click.option("--missing", multiple=True, help="Another mark of a missing cell."),
    click.option(
        "--holds",
        type=click.Choice(["deaths", "rates"]),
        help="What the first of two tables holds.",
    ),
    click.option("--per", type=float, help="1000 for rates per 1,000."),
    click.option("--open-age", is_flag=True, help="The last age stands for all later ones too."),
    click.option("--name", help="The name of the data, for the report."),
)
model = click.option(
    "--model",
    type=click.Choice(list(MODELS), case_sensitive=False),
    default="lc",
    show_default=True,
    metavar="NAME",
    help=f"The model to fit: {', '.join(MODELS)}.",
)
clip = click.option(
    "--clip", type=int, help="End cohorts to leave out.  [default: 3 in a cohort model]"
)
years = click.option("--years", metavar="FROM:TO", help="The years to use.  [default: all]")
link = click.option(
    "--link", type=click.Choice(["log", "logit"]), help="[default: the model's own, as in StMoMo]"
)
xc = click.option(
    "--xc", type=float, help="M8's age without a cohort effect.  [default: the oldest]"
)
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
seed = click.option(
    "--seed",
    type=int,
    default=1,
    show_default=True,
    help="For random numbers. A second stage takes the next seed.",
)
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


def refuse_given(names: Collection[str], reason: str) -> None:
    """Refuse these options if they were typed: one that changes nothing must not seem used."""
    context = click.get_current_context()
    for parameter in context.command.params:
        source = context.get_parameter_source(parameter.name or "")
        if parameter.name in names and source is ParameterSource.COMMANDLINE:
            raise DataError(f"{reason}, so {parameter.opts[0]} does not apply: leave it out.")


def pairs(values: Sequence[str], option: str) -> list[tuple[str, str]]:
    """Split each NAME=VALUE of a repeated option."""
    split = [value.partition("=") for value in values]
    if wrong := ["".join(parts) for parts in split if not (parts[0] and parts[1])]:
        raise DataError(f"{option} takes a name and a value joined by =, not {wrong[0]!r}.")
    return [(name, value) for name, _, value in split]


def read_data(
    paths: Sequence[Path], sex: str | None, example: str = "england_wales", **options: Any
) -> MortalityData:
    """The user's files with the `reading` options, or the embedded example if there are none."""
    if not paths:
        refuse_given(options, "There are no files to read")
        return load_example(example, sex=sex or "male")
    given = {name: value for name, value in options.items() if value not in (None, ())}
    for name in {"columns", "where"} & set(given):
        chosen = dict(pairs(given[name], f"--{name}"))
        if len(chosen) < len(given[name]):
            raise DataError(f"--{name} gives one name twice: give each name one value.")
        given[name] = chosen
    if len(given.get("sheet", ())) == 1:
        (given["sheet"],) = given["sheet"]
    return read_table(*paths, sex=sex, **given)


def make_model(name: str, link: str | None, xc: float) -> Model:
    """The model of that short name. Only M8 reads `xc`."""
    kind, options = MODELS[name]
    return kind(
        **options, **({"link": link} if link else {}), **({"xc": xc} if name == "m8" else {})
    )


def fit_model(
    data: MortalityData,
    engine: EngineName,
    *,
    model: str,
    ages: str,
    years: str | None,
    link: str | None,
    xc: float | None,
    clip: int | None,
    exclude_years: str | None,
) -> gapc.Fit:
    """The fit that the `FITTING` options ask for."""
    if model != "m8":
        refuse_given(["xc"], "The model is not m8")
    data = data.select(ages, years)
    chosen = make_model(model, link, float(data.ages[-1]) if xc is None else xc)
    if clip is None:
        clip = 0 if chosen._structure(data.grid.ages).cohort is None else 3
    return chosen.fit(data, clip=clip, exclude_years=exclude_years, engine=engine)
