"""One-year value at risk: live through a year, refit, and revalue (Richards et al. 2014)."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pystmomo import parallel
from pystmomo.actuarial.lives import Source
from pystmomo.actuarial.outlook import Liability, Outlook
from pystmomo.data.mortality import MortalityData
from pystmomo.errors import (
    ConvergenceError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    EngineWarning,
    RError,
)
from pystmomo.gapc.cells import read_cells
from pystmomo.gapc.fit import Fit
from pystmomo.projection.basis import Basis
from pystmomo.projection.predictor import StoredRates
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array

_REFITS_A_TASK = 25


def revalued(outlook: Outlook) -> Array:
    """Today's value of the liability after each simulated year; NaN where the refit failed.

    The first year runs on its simulated rates, and later ones on the refitted model's forecast.
    """
    fit = outlook.model
    if not isinstance(fit, Fit):
        raise DataError(
            f"method='one_year' refits a single-population model, which {type(fit).__name__} is "
            "not. Pass such a fit (or one for each sex), or use method='scenario'."
        )
    ((sex, source),) = outlook.simulate(outlook.n, 1).items()
    assert isinstance(source.table, Scenarios)
    rates = source.table.to_numpy()[:, :, 0]
    deaths, exposures = _experience(
        fit, rates, parallel.generator(outlook.seed, "one year", *sex.encode())
    )
    central = outlook.central[sex]
    tasks = [
        (
            fit,
            outlook.options,
            outlook.liability,
            sex,
            central,
            rates[part],
            deaths[part],
            exposures,
        )
        for part in parallel.blocks(outlook.n, _REFITS_A_TASK)
    ]
    parts = parallel.run(_revalue, tasks, **vars(outlook.workers), label="Refits", total=outlook.n)
    return np.concatenate(parts)


def _experience(fit: Fit, rates: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Next year's deaths on each path, among each age's latest exposure."""
    exposed = fit.data.exposures
    exposures = np.array(exposed.where(exposed > 0).ffill(axis=1).iloc[:, -1].fillna(0))
    if fit.data.exposure_type == "central":
        return rng.poisson(exposures * rates).astype(float), exposures
    lives = np.round(exposures)
    return rng.binomial(lives.astype(np.int64), rates).astype(float), lives


def _revalue(
    fit: Fit,
    options: dict[str, Any],
    liability: Liability,
    sex: str,
    central: Source,
    rates: Array,
    deaths: Array,
    exposures: Array,
) -> Array:
    assert central.projection is not None
    grid, scale = central.grid, central.projection.scale
    offset = None
    if (given := options.get("offset")) is not None:
        future = read_cells(given, grid, "offset")
        offset, options = future[:, :1], options | {"offset": future[:, 1:]}
    year = fit.grid.following(1)
    tables = np.empty((len(rates), *grid.shape))
    tables[:, :, 0] = rates
    done = np.ones(len(rates), dtype=bool)
    for path in range(len(rates) if len(grid.years) > 1 else 0):
        # The fit's own forecast has given the warnings about its data; failures are counted.
        with warnings.catch_warnings():
            for category in DataWarning, ConvergenceWarning, EngineWarning:
                warnings.simplefilter("ignore", category)
            try:
                lived = MortalityData.on_grid(
                    year, deaths[path, :, None], exposures[:, None], fit.data.exposure_type, ""
                )
                refit = fit.extend(lived, offset=offset, engine=options.get("engine"))
                tables[path, :, 1:] = refit.forecast(len(grid.years) - 1, **options).values
            except (ConvergenceError, RError):
                done[path] = False
    done &= np.isfinite(tables).all(axis=(1, 2))
    values = np.full(len(rates), np.nan)
    if done.any():
        paths = Scenarios(grid, StoredRates(tables[done]), scale, scale, Basis())
        values[done] = liability.values({sex: replace(central, table=paths)})
    return values
