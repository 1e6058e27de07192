"""`pystmomo compare`: rank models by fit, back-test and robustness, and write a report."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

from pystmomo import multi, validation
from pystmomo.checks import choice, spans
from pystmomo.cli import options
from pystmomo.cli.report import new_page, write_report
from pystmomo.data import MortalityData
from pystmomo.errors import DataError, PystmomoError
from pystmomo.validation.candidates import read_populations
from pystmomo.validation.outcomes import Outcome, recording, reissue
from pystmomo.validation.page import Page
from pystmomo.validation.scoring import LOSSES
from pystmomo.validation.years import read_windows

_JOINT: dict[str, Callable[[], Any]] = {
    "li-lee": multi.LiLee,
    "li-lee-tswls": partial(multi.LiLee, "tswls"),
    "li-lee-poisson": partial(multi.LiLee, "poisson"),
    "coherent-lc": multi.CoherentLeeCarter,
    "cae": multi.CommonAgeEffect,
    "joint-k": multi.JointK,
}
_NAMES = [*options.MODELS, *_JOINT]
_WORDS = ["implausible", "reason", "notes"]
_FORMATS = (
    dict.fromkeys(("loglik", "aic", "bic"), ",.1f")
    | dict.fromkeys(("npar", "nobs"), ",.0f")
    | dict.fromkeys(("mape", "smape"), ".2%")
    | dict.fromkeys(("mae", "rmse", "width", "crps"), "#.3g")
    | dict.fromkeys(("coverage", "forecast_change", "forecast_change_max"), ".1%")
    | {"parameter_change": ".1%", "mse": ".2e", "p_value": ".3f"}
)
_HELD_OUT = 10

Tables = dict[str, pd.DataFrame]


@click.command()
@options.files
@click.option("--sex", "sexes", multiple=True, help="female, male or total. May be repeated.")
@click.option(
    "--population",
    "places",
    type=(str, click.Path(path_type=Path)),
    multiple=True,
    metavar="NAME PATH",
    help="A population's folder or file, in place of FILES. May be repeated.",
)
@click.option(
    "--models",
    "--model",
    "names",
    multiple=True,
    default=["lc,rh,apc,cbd,m6,m7,plat"],
    show_default=True,
    metavar="NAME,...",
    help=f"Any of {', '.join(_NAMES)}.",
)
@options.ages("55:89")
@options.years
@click.option(
    "--link",
    type=click.Choice(["log", "logit"]),
    default="log",
    show_default=True,
    help="One link for all single-population models, so that they rank together.",
)
@options.xc
@click.option(
    "--clip", type=int, help="End cohorts to leave out.  [default: 3 with a cohort model]"
)
@options.exclude_years
@click.option("--train", metavar="FROM:TO", help="The back-test's training years.")
@click.option(
    "--test",
    metavar="FROM:TO",
    help="The back-test's test years, or how many.  [default: the last 10, at most a third]",
)
@click.option(
    "--origins",
    metavar="FROM:TO",
    help="Last training years of rolling fits; adds the model confidence set.",
)
@click.option("--horizon", type=int, help="Years to test after each origin.  [default: all]")
@click.option(
    "--scale",
    type=click.Choice(["m", "q"]),
    default="m",
    show_default=True,
    help="Score central rates or probabilities.",
)
@click.option(
    "--loss",
    type=click.Choice(LOSSES),
    default="mape",
    show_default=True,
    help="What the plots and the confidence set use.",
)
@click.option(
    "--paths",
    type=click.IntRange(0),
    default=1000,
    show_default=True,
    metavar="INTEGER",
    help="Simulated paths of each fit; 0 for none.",
)
@click.option(
    "--bootstrap",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="INTEGER",
    help="Refits that share a back-test's paths, to add the uncertainty of the parameters.",
)
@click.option(
    "--window",
    "windows",
    multiple=True,
    metavar="FROM:TO",
    help="A part of --years to refit, for robustness. May be repeated.  [default: the later half]",
)
@options.engine
@options.seed
@options.out("comparison")
@options.jobs
@options.reading
def compare(
    files: tuple[Path, ...],
    sexes: tuple[str, ...],
    places: tuple[tuple[str, Path], ...],
    names: tuple[str, ...],
    ages: str,
    years: str | None,
    link: str,
    xc: float | None,
    clip: int | None,
    exclude_years: str | None,
    train: str | None,
    test: Any,
    origins: str | None,
    horizon: int | None,
    scale: Any,
    loss: str,
    paths: int,
    bootstrap: int,
    windows: tuple[str, ...],
    engine: Any,
    seed: int,
    out: Path,
    n_jobs: int,
    **reading: Any,
) -> None:
    """Rank models by fit, back-test and robustness; write a report.

    FILES is as for `run`. Repeat --sex or --population to compare on several populations. Without
    any files, the embedded data are used: England and Wales for males, and otherwise France.
    """
    populations = read_populations(_read(files, sexes, places, reading), ages, years)
    first = next(iter(populations.values()))
    data: Any = populations if len(populations) > 1 else first
    models = _models(names, link, float(first.ages[-1]) if xc is None else xc)
    if "m8" not in models:
        options.refuse_given(["xc"], "No model is m8")
    if clip is None:
        single = [model for name, model in models.items() if name not in _JOINT]
        cohorts = any(model._structure(first.grid.ages).cohort is not None for model in single)
        # Least squares needs whole tables, and grouped ages have no cohorts to clip.
        whole = first.grid.grouped or not all(m._by_likelihood for m in models.values())
        clip = 3 if cohorts and not whole else 0
    held = first.years.tolist()
    if test and test.isdecimal():
        test = int(test)  # a count of years, or one year
    elif not (train or test or origins):
        test = held[-min(_HELD_OUT, max(len(held) // 3, 1)) :]
    spans_of_years = read_windows([held, *(windows or [held[len(held) // 2 :]])], held)
    if loss == "crps" and not paths:
        raise DataError("--loss crps needs simulated paths: raise --paths above 0.")
    shared: dict[str, Any] = {"clip": clip, "exclude_years": exclude_years, "engine": engine}
    # Starting workers takes longer than all the fits of a plain comparison.
    simulation: dict[str, Any] = {"n": paths, "seed": seed}
    simulation["n_jobs"] = n_jobs if origins or bootstrap else 1

    split = {"train": train, "test": test, "origins": origins, "horizon": horizon}
    with recording(outcome := Outcome()):
        tested = validation.backtest(
            models, data, scale=scale, bootstrap=bootstrap, **split, **simulation, **shared
        )
        ranking = validation.compare(models, data, by_population=True, **simulation, **shared)
        if not ranking["converged"].any():
            raise DataError(f"No model could be fitted. {ranking['reason'].iloc[0]}")
        moves = {
            name: validation.robustness(model, data, windows=spans_of_years, **shared)
            for name, model in models.items()
        }

    page = new_page(f"Comparison of models: {', '.join(populations)}")
    facts = {"Covers": first.grid.describe(), "Cohorts clipped at each end": clip}
    facts |= {"Years excluded": exclude_years or "none"}
    page.facts(facts | {f"SHA-256 of {name}": each.digest for name, each in populations.items()})
    # The others are told with the model that they are about.
    told = [ranking["notes"], tested.fits["notes"], *(x.table["notes"] for x in moves.values())]
    _add_warnings(page, outcome, " ".join(pd.concat(told)))
    tables = _add_ranking(page, ranking) | _add_backtest(page, tested, loss)
    if origins:
        tables |= _add_confidence_set(page, tested, loss)
    tables |= _add_robustness(page, moves)
    write_report(out, page, tables, ranking.attrs["versions"] | tested.versions)


def _read(
    files: tuple[Path, ...],
    sexes: tuple[str, ...],
    places: tuple[tuple[str, Path], ...],
    reading: Mapping[str, Any],
) -> dict[str, MortalityData]:
    if files and places:
        raise DataError("Give FILES or --population, not both.")
    if len(dict(places)) < len(places):
        raise DataError("Give each --population its own name.")
    example = "england_wales" if set(sexes) <= {"male"} else "france"
    found = {}
    sources: dict[str, tuple[Path, ...]] = {name: (path,) for name, path in places}
    for name, paths in (sources or {"": files}).items():
        for sex in sexes or [None]:
            data = options.read_data(paths, sex, example, **reading)
            label = " ".join(filter(None, [name, sex if len(sexes) > 1 else ""]))
            found[label or data.name or "data"] = data
    return found


def _models(names: tuple[str, ...], link: str, xc: float) -> dict[str, Any]:
    asked = [name.strip().lower() for text in names for name in text.split(",")]
    return {
        name: _JOINT[name]() if name in _JOINT else options.make_model(name, link, xc)
        for name in (choice(each, "Each of --models", _NAMES) for each in asked)
    }


def _add_warnings(page: Page, outcome: Outcome, told: str = "") -> None:
    """Give the warnings, and put those not `told` elsewhere in the report, which outlives them."""
    reissue([outcome])
    for note in outcome.notes:
        if note not in told:
            page.text(note, "note")


def _show(
    page: Page, table: pd.DataFrame, echo: str = "", formats: Mapping[str, str] = _FORMATS
) -> None:
    """Add a table's numbers, and then its words as notes; with a title `echo`, print them too."""
    words = [column for column in _WORDS if column in table]
    numbers = table.drop(columns=words).dropna(axis=1, how="all")
    page.table(numbers, formats)
    if echo:
        shown = numbers.drop(columns=["link", "engine", "nobs"], errors="ignore")
        formatters = {name: f"{{:{spec}}}".format for name, spec in formats.items()}
        text = shown.to_string(formatters=formatters, float_format="{:.3g}".format, na_rep="")
        click.echo(f"{echo}\n{text}")
    for key, row in table[words].iterrows():
        if text := " ".join(filter(None, row)):
            text = f"{', '.join(key) if isinstance(key, tuple) else key}: {text}"
            page.text(text, "note")
            if echo:
                click.echo(text)


def _add_ranking(page: Page, ranking: pd.DataFrame) -> Tables:
    several = len(ranking.index.unique("population")) > 1
    total = validation.comparison_totals(ranking) if several else ranking.droplevel("population")
    page.heading("Fit")
    page.text(
        "All models are fitted to the same cells; a lower AIC or BIC is better. A 25-year "
        "projection is implausible if its rates or intervals fall with age, or its trend is upward."
    )
    _show(page, total, "Fit")
    if several:
        _show(page, ranking.drop(columns=_WORDS))
    page.figure(validation.plot_comparison(ranking), "Each model's BIC, less the lowest.")
    return {"comparison": total} | ({"comparison_by_population": ranking} if several else {})


def _add_backtest(page: Page, tested: validation.Backtest, loss: str) -> Tables:
    page.heading("Back-test")
    summary, scores = tested.summary(), tested.scores
    page.facts(
        {name: fact for name, fact in summary.facts.items() if not name.startswith("Model ")}
    )
    _show(page, scores, f"Back-test, {spans(tested.forecasts['year'])}")
    tables = {"backtest": scores, "backtest_by_horizon": tested.by_horizon}
    tables |= {"backtest_by_age": tested.by_age, "backtest_forecasts": tested.forecasts}
    names = tested.fits["population"].unique()
    if len(names) > 1:
        page.text("Mean ranks over the populations:")
        _show(page, tested.ranks, formats=dict.fromkeys(LOSSES, ".2f"))
        tables["backtest_by_population"] = tested.by("population")
    page.figure(tested.plot(loss), "Errors in the years held out; lower is better.")
    if tested.n:
        page.figure(
            tested.plot("coverage"),
            "Crude rates inside the intervals, which leave out the Poisson noise of deaths.",
        )
    for name in names:
        page.figure(tested.plot_forecasts(population=name), "Forecasts from the first origin.")
    return tables


def _add_confidence_set(page: Page, tested: validation.Backtest, loss: str) -> Tables:
    page.heading("Model confidence set")
    try:
        with recording(outcome := Outcome()):
            table = tested.confidence_set(loss)
    except PystmomoError as error:
        page.text(message := f"The model confidence set was not computed. {error}", "note")
        click.echo(message)
        return {}
    page.text(f"With 90% confidence, the included models hold the best one by {loss.upper()}.")
    _add_warnings(page, outcome)
    shown = table.drop(columns="reason").rename(columns={"loss": loss})
    _show(page, shown, "Model confidence set, 90%")
    return {"confidence_set": table}


def _add_robustness(page: Page, moves: Mapping[str, validation.Robustness]) -> Tables:
    page.heading("Robustness")
    page.text(
        "How far the projected rates and the re-centred parameters move from those of the "
        "reference, which is the first window that could be fitted."
    )
    parts = {
        name: each.table.assign(reference=each.table.index == each.reference)
        for name, each in moves.items()
    }
    table = pd.concat(parts, names=["model"])
    _show(page, table)
    for name, each in moves.items():
        if each.reference:
            page.figure(each.plot(), f"The parameters of {name} in each window.")
    return {"robustness": table}
