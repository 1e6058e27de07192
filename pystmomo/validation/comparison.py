"""Ranking models by their likelihood on the same cells."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo import parallel, plots
from pystmomo.checks import choice, count, flag, whole
from pystmomo.data.labels import Selection
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.gapc.cells import Table, read_weighting
from pystmomo.projection.scenarios import check_horizon
from pystmomo.results import Array, python_versions
from pystmomo.validation.candidates import (
    AnyModel,
    Candidate,
    Data,
    EngineName,
    Options,
    Outcome,
    attempt,
    in_order,
    join_reasons,
    read_candidates,
    read_populations,
    read_years,
    reissue,
    why_not_converged,
)
from pystmomo.validation.plausibility import MIN_HORIZON, implausible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMED = ["loglik", "npar", "nobs"]
_TEXT = ["implausible", "reason", "notes"]
_LEAST_SQUARES = "Fitted by least squares: the likelihood is evaluated, not maximised."


@dataclass
class _Entry:
    """One fit of one model: to a population, or to all of them."""

    candidate: Candidate
    group: tuple[str, ...]
    fit: Any = None
    outcome: Outcome = field(default_factory=Outcome)
    flags: dict[str, list[str]] = field(default_factory=dict)

    @property
    def weights(self) -> dict[str, Array]:
        if self.fit is None:
            return {}
        tables = self.fit.weights if self.candidate.joint else {self.group[0]: self.fit.weights}
        return {name: table.to_numpy() for name, table in tables.items()}


def compare(
    models: Mapping[str, AnyModel],
    data: Data,
    ages: Selection = None,
    years: Selection = None,
    *,
    clip: int = 0,
    weights: Table | None = None,
    exclude_years: Selection = None,
    exclude_cohorts: Selection = None,
    by_population: bool = False,
    horizon: int | None = 25,
    n: int = 1000,
    seed: int | None = 0,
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
    clip, weights, exclude_years, exclude_cohorts
        As in `fit`, for every model.
    by_population
        Give a row for each model and population; `comparison_totals` then gives the totals.
    horizon, n, seed
        The projection that is checked. `horizon=None` skips it, and `n=0` its intervals.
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
    weighting = read_weighting(grid, clip, weights, None, exclude_cohorts)
    asked = np.ones(grid.shape) if weighting.weights is None else weighting.weights
    if weighting.exclude_cohorts:
        if grid.grouped:
            raise DataError("Grouped ages mix cohorts, so none can be excluded.")
        asked = asked * ~np.isin(grid.years - grid.ages[:, None], weighting.exclude_cohorts)
    if horizon is not None:
        check_horizon(whole(horizon, "horizon", minimum=MIN_HORIZON))
    n, seed = whole(n, "n", minimum=0), parallel.resolve_seed(seed)
    detailed = flag(by_population, "by_population")

    entries = [_Entry(each, group) for each in candidates for group in each.groups(populations)]
    workers: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
    entries = _fit_alike(entries, populations, excluded, asked, workers)
    if horizon is not None:
        tasks = [(entry, horizon, n, seed) for entry in entries]
        entries = parallel.run(_project, tasks, label="Projections", **workers)
    reissue(entry.outcome for entry in entries)

    table = pd.DataFrame([row for entry in entries for row in _rows(entry)])
    table = _rank(in_order(table.set_index(["model", "population"])), ["population", "link"])
    if table.loc[table["converged"], "link"].nunique() > 1:
        warn(
            "Poisson (log link) and binomial (logit link) likelihoods cannot be compared, so each "
            "link has its own ranks. Give all the models one link, or compare them by backtest.",
            DataWarning,
        )
    versions = python_versions()
    for entry in entries:
        versions |= getattr(entry.fit, "versions", {})
    table.attrs = {"versions": versions, "seed": seed}
    if detailed:
        return table
    result = (
        comparison_totals(table) if isinstance(data, Mapping) else table.droplevel("population")
    )
    result.attrs = table.attrs
    return result


def comparison_totals(table: pd.DataFrame) -> pd.DataFrame:
    """Add up a table from `compare(by_population=True)`, and average its ranks.

    The total BIC counts the cells of all the populations. A model has a mean rank only if it has
    a rank in every population.
    """
    if list(getattr(getattr(table, "index", None), "names", ())) != ["model", "population"]:
        raise DataError("table must come from compare(..., by_population=True).")
    rows, means = {}, {}
    for name in table.index.unique("model"):
        part = table.loc[name]
        row = dict(part[_SUMMED].astype(float).sum(skipna=False))
        row |= {"link": part["link"].iloc[0], "engine": max(part["engine"])}
        row["converged"] = part["converged"].all()
        row["plausible"] = part["plausible"].all(skipna=False)
        rows[name] = row | {column: join_reasons(part[column].items()) for column in _TEXT}
        means[name] = part[["aic_rank", "bic_rank"]].mean(skipna=False).add_prefix("mean_")
    totals = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    totals["npar"] = totals["npar"].round(6)  # equal shares of common parameters add up again
    totals = _rank(totals, ["link"])
    for i, (column, values) in enumerate(pd.DataFrame(means).T.items()):
        totals.insert(totals.columns.get_loc("bic_rank") + 1 + i, column, values)
    return totals


def plot_comparison(table: pd.DataFrame, criterion: Literal["bic", "aic"] = "bic") -> Figure:
    """How far each model of a `compare` table lies behind the best that it is ranked with."""
    label = choice(criterion, "criterion", ("bic", "aic")).upper()
    if not {criterion, "link", "converged"} <= set(getattr(table, "columns", ())):
        raise DataError("table must come from compare.")
    rows = table.reset_index()
    keys = [key for key in ("population", "link") if key in rows]
    ranked = rows[rows["converged"]]
    if ranked.empty:
        raise DataError("No model converged, so there is nothing to plot: see the column reason.")
    sets = ranked[keys].drop_duplicates()
    figure, axes = plots.panels(len(sets), columns=2)
    for ax, (_, key) in zip(axes, sets.iterrows(), strict=True):
        part = rows[(rows[keys] == key).all(axis=1)]
        values = part[criterion].where(part["converged"]).sort_values()
        part, behind = part.loc[values.index], values - values.min()
        bars = ax.barh(np.arange(len(part)), behind.fillna(0), color=plots.colour(0))
        for bar, flagged in zip(bars, part["implausible"] != "", strict=True):
            if flagged:
                bar.set_color(plots.colour(1))
        words = ["failed" if math.isnan(v) else f"+{v:,.0f}" if v else "best" for v in behind]
        marks = [", implausible" * bool(text) for text in part["implausible"]]
        ax.bar_label(bars, list(map(str.__add__, words, marks)), padding=3, fontsize="small")
        ax.set_yticks(np.arange(len(part)), [plots.plain(name) for name in part["model"]])
        ax.set(xlabel=f"{label} above the best", ylabel="Model")
        ax.set_title(plots.plain(", ".join(key) + " link"), fontsize="medium")
        ax.set_xlim(0, 1.5 * max(behind.max(), 1))
        ax.invert_yaxis()
    return figure


def _fit_alike(
    entries: list[_Entry],
    populations: Mapping[str, MortalityData],
    excluded: list[int],
    asked: Array,
    workers: Mapping[str, Any],
) -> list[_Entry]:
    """Fit every entry, and refit until all have given weight to the same cells.

    A model drops an age, year or cohort without deaths only if it has a parameter for it.
    """
    weights, due = dict.fromkeys(populations, asked), list(range(len(entries)))
    dropped = {name: np.zeros(asked.shape, dtype=bool) for name in populations}
    while due:
        tasks = [(entries[i], populations, excluded, weights) for i in due]
        for i, entry in zip(due, parallel.run(_fit, tasks, label="Fits", **workers), strict=True):
            entries[i] = entry
        used = [entry.weights for entry in entries]
        for name in populations:
            if masks := [each[name] > 0 for each in used if name in each]:
                weights[name] = weights[name] * np.all(masks, axis=0)
                dropped[name] |= np.any(masks, axis=0) & (weights[name] == 0)
        due = [
            i
            for i, each in enumerate(used)
            if any(((w > 0) & (weights[name] == 0)).any() for name, w in each.items())
        ]
    for name, cells in dropped.items():
        if cells.any():
            warn(
                f"{name}: left {count(int(cells.sum()), 'cell')} out of every model, since some "
                f"cannot use them: {populations[name].grid.name_cells(cells)}.",
                DataWarning,
            )
    return entries


def _fit(
    entry: _Entry,
    populations: Mapping[str, MortalityData],
    excluded: list[int],
    weights: Mapping[str, Array],
) -> _Entry:
    candidate = entry.candidate
    # An earlier round's doubts about convergence were about other cells.
    kept = [each for each in entry.outcome.warned if each[1] is DataWarning]
    entry = _Entry(candidate, entry.group, outcome=Outcome(warned=kept))
    with attempt(entry.outcome):
        if candidate.sampled:
            raise DataError("A Bayesian model has no maximum likelihood: compare it by backtest.")
        data = {name: populations[name] for name in entry.group}
        entry.fit = candidate.fit(data, excluded, weights)
        if not entry.fit.converged:
            entry.outcome.reason = why_not_converged(entry.fit)
    return entry


def _project(entry: _Entry, horizon: int, n: int, seed: int) -> _Entry:
    candidate, fit = entry.candidate, entry.fit
    if fit is not None and (fit.converged or candidate.options.get("force")):
        with attempt(entry.outcome, f"{entry.outcome.reason} It cannot be projected. ".lstrip()):
            forecasts = candidate.forecast(fit, entry.group, horizon)
            paths = candidate.simulate(fit, entry.group, n, horizon, seed) if n else {}
            entry.flags = {name: implausible(f, paths.get(name)) for name, f in forecasts.items()}
    return entry


def _rows(entry: _Entry) -> list[dict[str, Any]]:
    candidate, fit, rows = entry.candidate, entry.fit, []
    notes = entry.outcome.notes
    if fit is not None and not fit.model._by_likelihood:
        notes.append(_LEAST_SQUARES)
    for name in entry.group:
        row = {"model": candidate.name, "population": name} | dict.fromkeys(_SUMMED, np.nan)
        if fit is not None:
            source = fit.by_population.loc[name] if candidate.joint else fit
            row |= {column: getattr(source, column) for column in _SUMMED}
        flags = entry.flags.get(name)
        rows.append(
            row
            | {"link": getattr(candidate.model, "link", "log")}
            | {"engine": getattr(fit, "engine", ""), "converged": getattr(fit, "converged", False)}
            | {"plausible": pd.NA if flags is None else not flags}
            | {"implausible": " ".join(flags or ()), "reason": entry.outcome.reason}
            | {"notes": " ".join(notes)}
        )
    return rows


def _rank(table: pd.DataFrame, within: list[str]) -> pd.DataFrame:
    """Add the criteria, and their ranks among the converged fits that are alike in `within`."""
    table = table.astype({"converged": bool, "plausible": "boolean"})
    for column in "npar", "nobs":
        if (table[column] % 1 == 0).all():
            table[column] = table[column].astype(int)
    table["aic"] = 2 * table["npar"] - 2 * table["loglik"]
    table["bic"] = table["npar"] * np.log(table["nobs"]) - 2 * table["loglik"]
    for criterion in "aic", "bic":
        # Rounded, so that two forms of one model tie.
        sound = table.assign(value=table[criterion].where(table["converged"]).round(4))
        table[f"{criterion}_rank"] = sound.groupby(within)["value"].rank()
    first = ["loglik", "npar", "aic", "bic", "converged", "aic_rank", "bic_rank", "plausible"]
    return table[[*first, "nobs", "link", "engine", *_TEXT]]
