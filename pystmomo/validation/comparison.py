"""Ranking models by their likelihood on the same cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from pystmomo import parallel
from pystmomo.checks import choice, flag, listing, whole
from pystmomo.data.labels import Selection
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.gapc.cells import Table, asked_weights, read_weighting
from pystmomo.projection.plausibility import MIN_HORIZON, implausible
from pystmomo.projection.scenarios import check_horizon
from pystmomo.validation import figures
from pystmomo.validation.alike import SUMMED, Entry, fit_alike, rank, versions_of, with_criteria
from pystmomo.validation.candidates import (
    AnyModel,
    Data,
    EngineName,
    Options,
    read_candidates,
    read_populations,
)
from pystmomo.validation.outcomes import attempt, in_order, join_reasons, reissue
from pystmomo.validation.years import read_years

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT = ["implausible", "reason", "notes"]


def compare(
    models: Mapping[str, AnyModel],
    data: Data,
    ages: Selection = None,
    years: Selection = None,
    *,
    by_population: bool = False,
    horizon: int | None = 25,
    n: int = 1000,
    clip: int = 0,
    weights: Table | None = None,
    exclude_years: Selection = None,
    exclude_cohorts: Selection = None,
    seed: int | None = 1,
    options: Options | None = None,
    engine: EngineName = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
    **projection: Any,
) -> pd.DataFrame:
    """Fit models to the same cells, rank them by AIC and BIC, and check their projections.

    A cell that any model must leave out is left out of all. Models are ranked only against those
    with the same link, and only if they converged. One that fails is a row with its `reason`.
    `implausible` says where projected rates or interval widths fall with age, or the trend is up.

    Parameters
    ----------
    data
        One population, or a dict of them by name. A model of one population is then fitted to
        each; the table gives totals, and mean ranks over the populations.
    by_population
        Give a row for each model and population; `comparison_totals` then gives the totals.
    horizon, n
        The projection that is checked. `horizon=None` skips it, and `n=0` its intervals.
    clip, weights, exclude_years, exclude_cohorts
        As in `fit`, for every model.
    seed
        Fixed by default, so that a verdict can be repeated. None draws one.
    options
        Some models' own `engine` or projection options, as {"M7": {"cohort": ARIMA(2, 0, 0)}}.
    **projection
        `period`, `cohort`, `specific`, `jump_off` and `force`, for the models that take them.

    Examples
    --------
    >>> import pystmomo as ps
    >>> models = {"LC": ps.LeeCarter(), "APC": ps.APC(), "M7": ps.M7(link="log")}
    >>> data = ps.load_example("england_wales")
    >>> table = ps.compare(models, data, ages="55:89", clip=3, engine="native")
    >>> table["bic_rank"].to_dict()
    {'LC': 3.0, 'APC': 2.0, 'M7': 1.0}
    """
    shared = {"engine": engine, "clip": clip, **projection}
    candidates = read_candidates(models, shared, options, fixed=("clip",))
    populations = read_populations(data, ages, years)
    grid = next(iter(populations.values())).grid
    excluded = read_years(exclude_years, "exclude_years", grid.years.tolist())
    asked = asked_weights(grid, read_weighting(grid, 0, weights, None, exclude_cohorts))
    if horizon is not None:
        horizon = check_horizon(whole(horizon, "horizon", minimum=MIN_HORIZON))
    n, seed = whole(n, "n", minimum=0), parallel.resolve_seed(seed)
    detailed = flag(by_population, "by_population")

    entries = [Entry(each, group) for each in candidates for group in each.groups(populations)]
    workers: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
    entries = fit_alike(entries, populations, excluded, asked, workers)
    if horizon is not None:
        tasks = [(entry, horizon, n, seed) for entry in entries]
        projected = parallel.run(_project, tasks, label="Projections", **workers)
    else:
        projected = [(entry, {}) for entry in entries]
    reissue(entry.outcome for entry, _ in projected)

    table = pd.DataFrame([row for each in projected for row in _rows(*each)])
    table = _rank(in_order(table.set_index(["model", "population"])), ["population", "link"])
    if table.loc[table["converged"], "link"].nunique() > 1:
        warn(
            "Poisson (log link) and binomial (logit link) likelihoods cannot be compared, so each "
            "link has its own ranks. Give all the models one link, or compare them by backtest.",
            DataWarning,
        )
    if not detailed and not isinstance(data, Mapping):
        table = table.droplevel("population")
    table.attrs = {"versions": versions_of(entries), "seed": seed}
    return comparison_totals(table) if isinstance(data, Mapping) and not detailed else table


def comparison_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Add up a table from `compare(by_population=True)`, and average its ranks.

    The total BIC counts the cells of all the populations. A model has a mean rank only if it has
    a rank in every population.
    """
    if list(getattr(getattr(table, "index", None), "names", ())) != ["model", "population"]:
        raise DataError("table must come from compare(..., by_population=True).")
    cells = table["nobs"].unstack("model")
    if len(table) < cells.size or (cells.nunique(axis=1) > 1).any():
        raise DataError(
            f"The models {listing(list(cells))} do not all have the same populations and cells "
            "here, so their totals cannot be ranked. Use the table of one call of compare, and "
            "drop only whole models or whole populations from it."
        )
    attrs, table = table.attrs, _rank(table, ["population", "link"])  # some models may have gone
    rows, means = {}, {}
    for name in table.index.unique("model"):
        part = table.loc[name]
        row = dict(part[SUMMED].astype(float).sum(skipna=False))
        row |= {"link": part["link"].iloc[0], "engine": max(part["engine"])}
        row["converged"] = part["converged"].all()
        row["plausible"] = part["plausible"].all(skipna=False)
        rows[name] = row | {column: join_reasons(part[column].items()) for column in _TEXT}
        means[name] = part[["aic_rank", "bic_rank"]].mean(skipna=False).add_prefix("mean_")
    totals = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    totals = _rank(totals, ["link"])
    for i, (column, values) in enumerate(pd.DataFrame(means).T.items()):
        totals.insert(totals.columns.get_loc("bic_rank") + 1 + i, column, values)
    totals.attrs = attrs
    return totals


def plot_comparison(table: pd.DataFrame, criterion: Literal["bic", "aic"] = "bic") -> Figure:
    """How far each model of a `compare` table lies behind the best that it is ranked with."""
    choice(criterion, "criterion", ("bic", "aic"))
    if not {criterion, "link", "converged"} <= set(getattr(table, "columns", ())):
        raise DataError("table must come from compare.")
    if not table["converged"].any():
        raise DataError("No model converged, so there is nothing to plot: see the column reason.")
    return figures.comparison(table.reset_index(), criterion)


def _project(entry: Entry, horizon: int, n: int, seed: int) -> tuple[Entry, dict[str, list[str]]]:
    """The entry, and what is implausible in each population that could be projected."""
    candidate, fit, flags = entry.candidate, entry.fit, {}
    if fit is not None and (fit.converged or candidate.options.get("force")):
        with attempt(entry.outcome, f"{entry.outcome.reason} It cannot be projected. ".lstrip()):
            forecasts = candidate.forecast(fit, entry.group, horizon)
            paths = candidate.simulate(fit, entry.group, n, horizon, seed) if n else {}
            flags = {name: implausible(f, paths.get(name)) for name, f in forecasts.items()}
    return entry, flags


def _rows(entry: Entry, flags: Mapping[str, list[str]]) -> list[dict[str, Any]]:
    model = entry.candidate
    return [
        {"model": model.name, "population": name, **entry.row(name)}
        | {"link": getattr(model.model, "link", "log"), "engine": getattr(entry.fit, "engine", "")}
        | {"plausible": not flags[name] if name in flags else pd.NA}
        | {"implausible": " ".join(flags.get(name, ()))}
        for name in entry.group
    ]


def _rank(table: pd.DataFrame, within: list[str]) -> pd.DataFrame:
    """Add the criteria, and their ranks among the converged fits that are alike in `within`."""
    table = with_criteria(table.astype({"converged": bool, "plausible": "boolean"}))
    for criterion in "aic", "bic":
        sound = table.assign(value=table[criterion].where(table["converged"]))
        table[f"{criterion}_rank"] = sound.groupby(within)["value"].transform(rank)
    first = ["loglik", "npar", "aic", "bic", "converged", "aic_rank", "bic_rank", "plausible"]
    return table[[*first, "nobs", "link", "engine", *_TEXT]]
