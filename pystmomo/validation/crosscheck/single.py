"""Cross-checks of single-population fits, bootstraps and projections."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pystmomo.checks import whole
from pystmomo.data.rates import spread
from pystmomo.errors import ConvergenceError, ConvergenceWarning, DataError, EngineWarning
from pystmomo.gapc.bootstrap import Bootstrap
from pystmomo.gapc.cells import Offset
from pystmomo.gapc.convergence import undetermined
from pystmomo.gapc.custom import GAPC, lost_constraint
from pystmomo.gapc.fit import Fit, fit_cells
from pystmomo.gapc.model import Model
from pystmomo.gapc.plan import COHORT_ARIMA, RANDOM_WALK, JumpOff, Period
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.processes import Process
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array
from pystmomo.validation.crosscheck import table
from pystmomo.validation.crosscheck.projections import (
    FEWEST_DRAWS,
    cell_namer,
    forecast_rows,
    same_cells,
    scenario_rows,
)
from pystmomo.validation.crosscheck.table import CrossCheck, Row

Side = TypeVar("Side", Fit, Bootstrap, Forecast, Scenarios)

_RESIDUALS = 1e-2  # absolute: 1e-5 of a million deaths is a hundredth of their standard deviation
_NATIVE_DRAWS = 10  # times as many as R's, since they are cheap and narrow the Monte Carlo error
_REFITS = 5


def check_fit(
    result: Fit | Bootstrap,
    against: Fit | Bootstrap | None = None,
    *,
    horizon: int = 25,
    paths: int = 1000,
    replicates: int = 30,
    seed: int = 1,
    period: Period = RANDOM_WALK,
    cohort: Process = COHORT_ARIMA,
    jump_off: JumpOff = "fit",
    offset: Offset | None = None,
    model: Model | None = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
) -> CrossCheck:
    """Compare a fit, its forecast, a simulation and a bootstrap with those of the other side."""
    for name, n in ("paths", paths), ("replicates", replicates):
        if 0 < whole(n, name, minimum=0) < FEWEST_DRAWS:
            raise DataError(f"{name} must be at least {FEWEST_DRAWS}, or 0 to leave that check out.")
    fit = _refittable(result.fit if isinstance(result, Bootstrap) else result, model)
    settings: dict[str, object] = {"Covers": fit.grid.describe(), "Link": fit.model.link}
    with warnings.catch_warnings():  # the table and its notes report what these would say
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "Neither the data nor a constraint", EngineWarning)
        try:
            other = _other_fit(fit, against, model)
        except ConvergenceError as error:
            row = table.equal("The other engine found estimates", fit.engine == "stmomo", fit.engine != "stmomo")
            return CrossCheck.of(fit.name, [row], fit.versions, fit.data.digest, settings, [str(error)])
        r, python, notes = sides(fit, other)
        rows, differences = _fit_rows(r, python)
        notes += differences
        if not (r.converged and python.converged and same_cells(r.grid, python.grid)):
            notes.append("Projections and bootstraps were not compared: they need two converged fits of the same cells.")
        else:
            workers: dict[str, Any] = {"n_jobs": n_jobs, "progress": progress}
            if offset is None and fit.cells.offset is not None:
                offset, settings["Future offset"] = 0.0, "zero, on both sides"
            options = {"period": period, "cohort": cohort, "jump_off": jump_off, "offset": offset}
            if whole(horizon, "horizon", minimum=0):
                _add_projections(rows, notes, settings, r, python, horizon, paths, seed, options, workers)
            given = {id(other): against, id(fit): result}
            if replicates:
                pair = _bootstraps(r, python, given[id(r)], given[id(python)], replicates, seed, workers)
                settings["Bootstrap"] = f"{pair[0].n:,} replicates in R and {pair[1].n:,} in Python, {pair[0].kind}"
                rows += _bootstrap_rows(*pair, notes)
            settings["Seed"] = seed
    versions = python.versions | r.versions
    return CrossCheck.of(fit.name, rows, versions, fit.data.digest, settings, notes)


def check_projection(result: Side, against: Side | None = None) -> CrossCheck:
    """Compare two forecasts, or two sets of scenarios."""
    if against is None:
        raise DataError(
            "A projection cannot be redone without its fit. Cross-check the fit, which includes a "
            "forecast and a simulation, or pass the other side's projection as against=."
        )
    r, python, notes = sides(result, against)
    assert isinstance(r, Forecast | Scenarios)
    compare: Any = forecast_rows if isinstance(r, Forecast) else scenario_rows
    settings = {"Covers": r.grid.describe()}
    versions = python.versions | r.versions
    return CrossCheck.of(r.name, compare(r, python), versions, "not held by a projection", settings, notes)


def sides(result: Side, other: Side) -> tuple[Side, Side, list[str]]:
    """R's result and then Python's, with a note if one engine made both."""
    if result.engine != other.engine:
        return (result, other, []) if result.engine == "stmomo" else (other, result, [])
    note = (
        f"The {result.engine} engine made both results, so this is no evidence about the other. "
        "The R column holds `against`."
    )
    return other, result, [note]


def _refittable(fit: Fit, model: Model | None) -> Fit:
    """A fit that lost its constraint can still be checked on all that does not depend on it."""
    if model is None and isinstance(fit.model, GAPC) and fit.model.constraint is lost_constraint:
        return replace(fit, model=replace(fit.model, constraint=None))
    return fit._with_model(model if fit.model._custom or model else None)


def _other_fit(fit: Fit, against: Fit | Bootstrap | None, model: Model | None) -> Fit:
    if against is None:
        return fit.refit(engine="native" if fit.engine == "stmomo" else "stmomo")
    return replace(_refittable(against.fit if isinstance(against, Bootstrap) else against, model))


def _fit_rows(r: Fit, python: Fit) -> tuple[list[Row], list[str]]:
    pairs = {
        "data": (r.data.digest, python.data.digest),
        "link": (r.model.link, python.model.link),
        "weights": (r.cells.weights.tolist(), python.cells.weights.tolist()),
    }
    rows = [table.equal(f"Same {name} (1 for yes)", 1, a == b) for name, (a, b) in pairs.items()]
    notes = [f"The two sides differ in their {name}." for name, (a, b) in pairs.items() if a != b]
    if not notes:
        notes += table.likelihood_note(r.loglik, python.loglik)
    unconverged = [side for side, fit in (("R", r), ("Python", python)) if not fit.converged]
    notes += [f"{side}'s fit did not converge." for side in unconverged]
    where = cell_namer(r.grid)
    rates = [np.where(fit.cells.weights > 0, fit.estimate.rates, np.nan) for fit in (r, python)]
    residuals = r.estimate.residuals, python.estimate.residuals
    rows += [
        Row("Converged (1 for yes)", float(r.converged), float(python.converged), len(unconverged), 0, "both"),
        table.equal("Cells", r.nobs, python.nobs),
        table.equal("Parameters", r.npar, python.npar),
        table.close("Log-likelihood", r.loglik, python.loglik, table.LIKELIHOOD),
        table.close("Deviance", r.deviance, python.deviance, table.LIKELIHOOD),
        table.close("Fitted rates", rates[0], rates[1], table.FITTED, where=where),
        table.close("Deviance residuals", *residuals, _RESIDUALS, relative=False, where=where),
    ]
    return rows, notes


def _add_projections(
    rows: list[Row],
    notes: list[str],
    settings: dict[str, object],
    r: Fit,
    python: Fit,
    horizon: int,
    paths: int,
    seed: int,
    options: dict[str, Any],
    workers: dict[str, Any],
) -> None:
    if any(undetermined(fit.model, fit.cells, fit.npar) for fit in (r, python)):
        python = replace(r, engine=python.engine)
        notes.append("No constraint fixes the parameters, so both sides project those of R's fit.")
    try:
        forecasts = [fit.forecast(horizon, **options) for fit in (r, python)]
    except ConvergenceError as error:
        rows.append(Row("Forecast", np.nan, np.nan, np.nan, table.FORECAST, "relative"))
        notes.append(str(error))
        return
    rows += forecast_rows(*forecasts)
    processes = [
        "; ".join(index.process for index in (*each.basis.period, each.basis.cohort) if index)
        for each in forecasts
    ]
    settings["Forecast"] = f"{horizon} years, from the {options['jump_off']} jump-off; {processes[0]}"
    if processes[0] != processes[1]:
        notes.append(f"The processes differ. R: {processes[0]}. Python: {processes[1]}.")
    if paths:
        sizes = paths, paths * (_NATIVE_DRAWS if python.engine == "native" else 1)
        settings["Simulation"] = f"{sizes[0]:,} paths in R and {sizes[1]:,} in Python"
        rows += scenario_rows(
            r.simulate(sizes[0], horizon, seed=seed, **options, **workers),
            python.simulate(sizes[1], horizon, seed=seed + 1, **options, **workers),
        )


def _bootstraps(
    r: Fit, python: Fit, r_given: object, python_given: object, n: int, seed: int, workers: dict[str, Any]
) -> tuple[Bootstrap, Bootstrap]:
    """The bootstraps that were given, and new ones of the same kind where none was."""
    given = [each for each in (r_given, python_given) if isinstance(each, Bootstrap)]
    how: dict[str, Any] = {"kind": given[0].kind, "deaths": given[0].deaths} if given else {}

    def side(fit: Fit, bootstrap: object, seed: int) -> Bootstrap:
        if isinstance(bootstrap, Bootstrap):
            return replace(bootstrap, fit=fit)
        size = n * (_NATIVE_DRAWS if fit.engine == "native" else 1)
        return fit.bootstrap(size, seed=seed, **how, **workers)

    return side(r, r_given, seed), side(python, python_given, seed + 1)


def _bootstrap_rows(r: Bootstrap, python: Bootstrap, notes: list[str]) -> list[Row]:
    usable = [int(each.replicates.converged.sum()) for each in (r, python)]
    if usable != [r.n, python.n]:
        notes.append(f"Only converged refits are compared: {usable[0]:,} in R and {usable[1]:,} in Python.")
    if min(usable) < FEWEST_DRAWS:
        name = f"Converged refits (at least {FEWEST_DRAWS} are needed)"
        return [Row(name, usable[0], usable[1], FEWEST_DRAWS - min(usable), 0, "both")]
    grid, used = r.fit.grid, r.fit.cells.weights > 0
    column = int(used.sum(axis=0).argmax())
    ages = np.flatnonzero(used[:, column])
    ages = ages[spread(len(ages), 3)]
    (r_shifts, r_distance), (shifts, distance) = (_moves(each, ages, column) for each in (r, python))
    rows = [
        table.same_mean(f"Bootstrap mean of the predictor at {cell_namer(grid)(age, column)}", r_shifts[:, i], shifts[:, i])
        for i, age in enumerate(ages)
    ]
    rows.append(table.same_mean("Bootstrap variance over all cells, in units of sampling variance", r_distance, distance))
    if r.replicates.deaths is not None:  # the same samples leave nothing to chance
        theirs = [r[int(i)] for i in np.flatnonzero(r.replicates.converged)[:_REFITS]]
        start = python.fit.estimate.coefficients
        ours = [fit_cells(python.fit.model, each.cells, python.engine, start).loglik for each in theirs]
        name = f"Log-likelihood of refits to {len(theirs)} of R's samples (worst)"
        rows.append(table.close(name, [each.loglik for each in theirs], ours, table.LIKELIHOOD))
    return rows


def _moves(bootstrap: Bootstrap, ages: Array, column: int) -> tuple[Array, Array]:
    """Each replicate's predictor in some cells, and its squared distance from the fit in all.

    The distance is weighted by precision, so its mean is near the number of parameters. It pools
    every cell's variance, and so shows a wrong one from few replicates.
    """
    fit = bootstrap.fit
    used, rates = fit.cells.weights > 0, fit.estimate.rates
    precision = rates * fit.data.exposure_array * (1 if fit.cells.link == "log" else 1 - rates)
    centre, chosen, distances = fit.estimate.coefficients.predictor(), [], []
    for i in np.flatnonzero(bootstrap.replicates.converged):
        eta = bootstrap.replicates.coefficients[i].predictor()
        chosen.append(eta[ages, column])
        distances.append(np.sum((precision * (eta - centre) ** 2)[used]))
    return np.array(chosen), np.array(distances)
