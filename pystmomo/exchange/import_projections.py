"""R's `forStMoMo` and `simStMoMo`. See `r_scripts/exchange_import.R`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from pystmomo import bridge
from pystmomo.data.grid import Grid
from pystmomo.data.scales import Scale, annual_scale
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.exchange.import_data import Fields, Options, read_grid, shaped
from pystmomo.exchange.import_fits import RFit, element, import_bootstrap, import_fit, origin
from pystmomo.exchange.import_processes import read_processes
from pystmomo.gapc.bootstrap import Bootstrap
from pystmomo.gapc.fit import Fit
from pystmomo.gapc.parameters import Coefficients
from pystmomo.gapc.plan import require_consecutive_years
from pystmomo.projection.basis import Basis, FittedIndex
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.predictor import Predictor, StoredRates
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array


@dataclass(frozen=True, eq=False)
class ImportedRates(StoredRates):
    """R's own simulated rates, to the last bit, with the indices that gave them."""

    predictor: Predictor


@dataclass(frozen=True, eq=False)
class RProjection:
    """A projection from R, with what it takes to repeat it, where R kept that."""

    result: Forecast | Scenarios
    source: Fit | Bootstrap | None
    options: dict[str, Any] | None  # of `forecast` and `simulate`


def import_projection(r_projection: Any, simulated: bool, options: Options) -> RProjection:
    """A forecast or a simulation, with R's own rates."""
    fields = bridge.call("exchange_read_projection", r_projection)
    extra = fields["extra"] or {}
    parts, source = _model(element(r_projection, "model"), options)
    fit = source.fit if isinstance(source, Bootstrap) else source
    wider = () if parts is None else (parts.fields, parts.fields["data"])
    grid = read_grid(fields, options, *wider)
    cells = int(np.prod(grid.shape))
    n = max(np.size(fields["rates"]) // cells, 1) if simulated else 1
    rates = shaped(fields["rates"], (*grid.shape, n), "rates")[fields["ages"].argsort()]
    rates = np.ascontiguousarray(np.moveaxis(rates, -1, 0))
    if parts is None and not (simulated and extra):
        raise DataError(
            "This projection has lost its fit, the element `model`. Make it again in R."
        )
    scale: Scale = "m" if parts is not None and parts.link == "log" else annual_scale(grid)
    scale = extra.get("scale", [scale])[0]
    engine, versions = origin(fields)
    name = extra["name"][0] if extra else fit.name if fit else parts.name if parts else ""
    basis = Basis(name, jump_off=fields["jump_off"][0] or "fit", engine=engine, versions=versions)
    if parts is None:
        return RProjection(Scenarios(grid, StoredRates(rates), scale, scale, basis), None, None)

    _check_projectable(parts, basis.jump_off)
    p = parts.coefficients
    batch = p[None]
    if isinstance(source, Bootstrap):
        batch = source.replicates.coefficients
    processes, names = read_processes(fields, p, isinstance(source, Bootstrap))
    predictor = _predictor(fields, parts, batch, n, len(grid.years), basis.jump_off)
    notes = _doubts(grid, rates, scale, fit, predictor)
    basis = _with_indices(basis, parts.grid, p, predictor, fields, extra.get("processes", names))
    if fit is not None:
        observed = fit.data.to_rates() if np.array_equal(fit.grid.ages, grid.ages) else None
        basis = replace(basis, observed=observed, notes=(*fit.cells.notes, *fit.notes))
    basis = replace(basis, notes=(*basis.notes, *notes))
    repeat = None
    if processes is not None and not extra:
        offset = None if predictor.offset is None else predictor.offset[:, 1:]
        repeat = processes | {"jump_off": basis.jump_off, "offset": offset}
    if simulated:
        scenarios = Scenarios(grid, ImportedRates(rates, predictor), scale, scale, basis)
        return RProjection(scenarios, source, repeat)
    forecast = Forecast(grid, rates[0], scale, basis, predictor, *_intervals(fields))
    return RProjection(forecast, source, repeat)


def _model(r_model: Any, options: Options) -> tuple[RFit | None, Fit | Bootstrap | None]:
    """What a projection was made from: its parameters, and the whole result if it has its data."""
    classes = bridge.call("exchange_describe", r_model)["classes"]
    if "bootStMoMo" in classes:
        parts = RFit.read(element(r_model, "model"), options)
        return parts, import_bootstrap(r_model, parts)
    if "fitStMoMo" not in classes:
        return None, None
    parts = RFit.read(r_model, options)
    return parts, import_fit(parts) if parts.fields["whole"][0] else None


def _check_projectable(parts: RFit, jump_off: str) -> None:
    require_consecutive_years(parts.grid)
    if (np.diff(parts.fields["years"]) < 0).any():
        raise DataError(
            "The fit's years do not rise, so StMoMo projected the wrong way. "
            "Import the fit alone, and project it here."
        )
    if jump_off == "actual":
        parts.require_aligned("the jump-off rates")


def _steps(index: Fields | None) -> int:
    return 0 if index is None else len(index["labels"])


def _predictor(
    fields: Fields, parts: RFit, batch: Coefficients, n: int, horizon: int, jump_off: str
) -> Predictor:
    """Join the fitted indices to R's projected ones, which start after the last estimate."""
    n_ages, n_years = parts.grid.shape
    if n % len(batch.bx):
        raise DataError(
            f"The simulation has {n:,} paths for {len(batch.bx):,} replicates, so it was edited in "
            "R, and its paths cannot be matched to them. Import it as StMoMo made it."
        )

    def joined(past: Array, start: int, index: Fields, *shape: int) -> Array:
        future = shaped(index["values"], (*shape, _steps(index), n), "indices").T
        known = past[:, : past.shape[1] + horizon - _steps(index)]
        return np.concatenate(
            [known[:, min(start, known.shape[1] - 1) :].repeat(n // len(past), 0), future], 1
        )

    kt, gc = np.empty((n, horizon + 1, 0)), None
    if parts.terms:
        kt = joined(batch.kt, n_years - 1, fields["kt"], parts.terms)
    if batch.gc is not None:
        gc = joined(batch.gc, n_years - 1, fields["gc"])
    past = np.zeros((n_ages, 1))
    if parts.fields["oxt"] is not None:
        past = parts.table(parts.fields["oxt"], "oxt")
    future = np.zeros((n_ages, horizon))
    if fields["offset"] is not None:  # a bootstrap's has a layer for each replicate
        future = shaped(fields["offset"][: future.size], future.shape, "offset")
        future = future[parts.fields["ages"].argsort()]
    offset = np.column_stack([past[:, -1], future])
    actual = None
    if jump_off == "actual":
        deaths, exposures = (
            parts.table(parts.fields[name], name)[:, -1] for name in ("Dxt", "Ext")
        )
        actual = deaths / np.where(exposures > 0, exposures, np.nan)
    ax = np.zeros(batch.bx.shape[:2]) if batch.ax is None else batch.ax
    shift = offset if np.nan_to_num(past).any() or future.any() else None
    return Predictor(parts.link, horizon, ax, batch.bx, kt, batch.b0x, gc, shift, actual)


def _with_indices(
    basis: Basis,
    grid: Grid,
    p: Coefficients,
    predictor: Predictor,
    fields: Fields,
    names: list[str],
) -> Basis:
    years = slice(len(grid.years) + predictor.horizon - _steps(fields["kt"]))
    period = tuple(
        FittedIndex(term + 1, grid.years[years], p.kt[years, term], names[term])
        for term in range(p.kt.shape[1])
    )
    if p.gc is None:
        return replace(basis, period=period)
    cohorts = slice(len(p.gc) + predictor.horizon - _steps(fields["gc"]))
    cohort = FittedIndex("gc", grid.cohorts[cohorts], p.gc[cohorts], names[-1])
    return replace(basis, period=period, cohort=cohort)


def _intervals(fields: Fields) -> tuple[tuple[Array, ...], tuple[float, ...]]:
    """The standard error of each index, from its first interval, and the levels."""
    errors: list[Array] = []
    levels = [80.0, 95.0]
    for index in filter(None, (fields["kt"], fields["gc"])):
        levels, mean = index["level"].tolist(), index["values"]
        error = (index["upper"][: len(mean)] - mean) / NormalDist().inv_cdf(0.5 + levels[0] / 200)
        errors += list(shaped(error, (len(mean) // _steps(index), _steps(index)), "intervals"))
    return tuple(errors), tuple(level / 100 for level in levels)


def _doubts(
    grid: Grid, rates: Array, scale: Scale, fit: Fit | None, predictor: Predictor
) -> list[str]:
    """Warn of what StMoMo lets pass in silence."""
    notes = []
    wrong = ~((rates > 0) & (rates < np.inf if scale == "m" else rates <= 1))
    if wrong.any():
        place = grid.name_cells(np.asarray(wrong.any(axis=0)))
        notes.append(
            f"R's projected rates are missing, zero or impossible at {place}. "
            "They are kept as R made them. Import the fit, and project it here instead."
        )
    had_offset = fit is not None and fit.cells.offset is not None
    if had_offset and predictor.offset is not None and not predictor.offset[:, 1:].any():
        notes.append(
            "The fit had an offset, but R projected it with none, as StMoMo does unless given oxt. "
            "If that was not meant, import the fit and project it with offset=."
        )
    for note in notes:
        warn(note, DataWarning)
    return notes
