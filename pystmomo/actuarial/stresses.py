"""Deterministic stresses. Each gives a liability's values under lower and higher mortality."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from pystmomo.actuarial.lives import Source
from pystmomo.actuarial.outlook import Outlook
from pystmomo.data.rates import RateTable
from pystmomo.data.scales import Scale, annual_scale
from pystmomo.errors import DataError
from pystmomo.gapc.fit import Fit
from pystmomo.gapc.plan import COHORT_ARIMA, RANDOM_WALK
from pystmomo.projection import dynamics
from pystmomo.projection.basis import FittedIndex
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.predictor import inverse_link
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array

_SIGNS = (-1, 1)


def shocked(outlook: Outlook, shock: float) -> Array:
    """Move every one-year probability of death, closed ages included, by the share `shock`."""

    def moved(source: Source, factor: float) -> Source:
        scale = annual_scale(source.grid)
        q = _table(source).to_numpy(scale)
        return _with(source, np.where(q == 1, q, np.minimum(q * factor, 1)), scale)

    liability = outlook.liability
    central = {sex: liability.close(source) for sex, source in outlook.central.items()}
    tables = [{sex: moved(s, 1 + sign * shock) for sex, s in central.items()} for sign in _SIGNS]
    return np.concatenate([liability.values(each, closed=True) for each in tables])


def stressed_trend(outlook: Outlook, level: float) -> tuple[Array, list[Source]]:
    """Move the predictor of every rate by the same number of its own standard errors.

    Stressing each index instead would depend on the signs of its age function and ignore the
    indices' correlation. The scenarios that the errors came from, if any, are returned too.
    """
    exact = isinstance(outlook.model, Fit)  # only then do the options state every process
    errors = {}
    for sex, source in outlook.central.items():
        if exact and isinstance(source.projection, Forecast):
            errors[sex] = _exact_errors(source.projection, outlook.options)
        else:
            errors[sex] = _simulated_errors(outlook.simulated[sex], _table(source))

    def moved(source: Source, shift: Array) -> Source:
        table = _table(source)
        predictor = _link(table.values, table.scale) + shift
        rates = inverse_link(predictor, "log" if table.scale == "m" else "logit")
        return _with(source, rates, table.scale)

    z, central = NormalDist().inv_cdf(level), outlook.central.items()
    tables = [{sex: moved(s, sign * z * errors[sex]) for sex, s in central} for sign in _SIGNS]
    values = np.concatenate([outlook.liability.values(each) for each in tables])
    return values, [] if exact else list(outlook.simulated.values())


def _exact_errors(forecast: Forecast, options: dict[str, Any]) -> Array:
    """The predictor is linear in the shocks, so its variance sums its squared unit responses."""
    centre, basis, grid = forecast.predictor, forecast.basis, forecast.grid
    terms, last_year = len(basis.period), int(grid.years[0]) - 1
    errors = forecast.standard_errors
    variance = np.zeros(grid.shape)

    def add(kt: Array, gc: Array | None) -> None:
        n = max(len(kt), 0 if gc is None else len(gc))
        gc = None if gc is None else np.broadcast_to(gc, (n, gc.shape[1]))
        moved = replace(centre, kt=np.broadcast_to(kt, (n, *kt.shape[1:])), gc=gc)
        paths = Scenarios(grid, moved, forecast.scale, forecast.scale, basis)
        variance[:] += sum(_squares(paths, forecast.values), np.zeros(grid.shape))

    if terms:
        process = options.get("period", RANDOM_WALK)
        moves = _responses(process, basis.period, last_year, errors[:terms], centre.kt.shape[1])
        add(centre.kt + moves, centre.gc)
    if basis.cohort is not None and centre.gc is not None:
        process, youngest = options.get("cohort", COHORT_ARIMA), last_year - int(grid.ages[0])
        moves = _responses(process, (basis.cohort,), youngest, errors[terms:], centre.gc.shape[1])
        add(centre.kt, centre.gc + moves[:, :, 0])
    return np.sqrt(variance)


def _responses(
    process: Any,
    indices: tuple[FittedIndex, ...],
    last: int,
    errors: tuple[Array, ...],
    length: int,
) -> Array:
    """How the last `length` values of the indices answer each unit shock: (shock, time, index)."""
    first = min(int(index.labels[0]) for index in indices)
    history = np.full((1, last - first + 1, len(indices)), np.nan)
    for term, index in enumerate(indices):
        history[0, index.labels - first, term] = index.values
    fitted, wanted = dynamics.estimate(process, history), np.stack(errors, axis=1)
    shocks = np.eye(wanted.size).reshape(1, wanted.size, *wanted.shape)
    moves = (fitted.paths(shocks) - fitted.mean(len(wanted))[:, None])[0]
    # The forecast's engine has the last word on each index's error; this adds their correlations.
    spread = np.sqrt((moves**2).sum(axis=0))
    moves *= wanted / np.where(spread > 0, spread, 1)
    return np.pad(moves, [(0, 0), (max(length - len(wanted), 0), 0), (0, 0)])[:, -length:]


def _simulated_errors(source: Source, central: RateTable) -> Array:
    paths = source.table
    if not isinstance(paths, Scenarios):
        raise DataError("method='stressed_trend' needs a fit or its scenarios, not a single table.")
    squares = _squares(replace(paths, scale=central.scale), central.values)
    return np.sqrt(sum(squares, np.zeros(paths.grid.shape)) / paths.n)


def _squares(paths: Scenarios, central: Array) -> Iterator[Array]:
    """For each run of paths, the summed squares of the predictor's distance from the centre."""
    centre = _link(central, paths.scale)
    for _, rates in paths.blocks(*np.indices(paths.grid.shape, sparse=True)):
        yield ((_link(rates, paths.scale) - centre) ** 2).sum(axis=0)


def _link(rates: Array, scale: Scale) -> Array:
    rates = np.clip(rates, 1e-300, None if scale == "m" else 1 - 1e-16)
    return np.asarray(np.log(rates if scale == "m" else rates / (1 - rates)))


def _table(source: Source) -> RateTable:
    assert isinstance(source.table, RateTable)  # central rates are never scenarios
    return source.table


def _with(source: Source, values: Array, scale: Scale) -> Source:
    table = RateTable.on_grid(source.grid, values, scale, valued_from=source.valued_from)
    return replace(source, table=table)
