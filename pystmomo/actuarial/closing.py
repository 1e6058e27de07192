"""Extending rates to the oldest ages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import numpy as np

from pystmomo.actuarial import kannisto
from pystmomo.actuarial.lives import Rates, read
from pystmomo.checks import choice, spans, whole
from pystmomo.data.grid import MAX_AGE, Grid
from pystmomo.data.labels import Selection, reusable
from pystmomo.data.mortality import MortalityData
from pystmomo.data.rates import RateTable
from pystmomo.data.scales import Scale, convert
from pystmomo.errors import DataError, DataWarning, warn
from pystmomo.multi.projections import Projections
from pystmomo.projection.forecast import Forecast
from pystmomo.projection.predictor import Predictor, RateSource, predictor_of
from pystmomo.projection.scenarios import Scenarios
from pystmomo.results import Array, Frozen

_OLD = 80
_NOISY = 100  # without exposures to weigh them by, rates from here on would swamp the fit


@dataclass(frozen=True, eq=False)
class ClosedRates(Frozen):
    """The first `kept` rows of `source`, and above them a Kannisto curve for each path and year."""

    source: RateSource
    source_grid: Grid
    source_scale: Scale
    grid: Grid
    scale: Scale
    kept: int
    fitted_rows: Array

    @property
    def n(self) -> int:
        """The number of paths."""
        return self.source.n

    @property
    def predictor(self) -> Predictor | None:
        """The indices behind the rates, if there are any."""
        return predictor_of(self.source)

    def rates(self, paths: slice, rows: Array, columns: Array) -> Array:
        """The rates of those paths and cells."""
        if (rows < self.kept).all():
            return self._inner(paths, rows, columns, self.scale)
        rows, columns = np.broadcast_arrays(rows, columns)
        new = rows >= self.kept
        years, which = np.unique(columns[new], return_inverse=True)
        m = self._inner(paths, self.fitted_rows[:, None], years[None, :], "m")
        level, slope = kannisto.least_squares(
            m.transpose(0, 2, 1), _middles(self.source_grid)[self.fitted_rows]
        )
        curve = kannisto.curve(level[:, which], slope[:, which], _middles(self.grid)[rows[new]])
        rates = np.empty((len(m), *rows.shape))
        rates[:, new] = convert(curve, "m", self.scale, self.grid, rows[new])
        if not new.all():
            rates[:, ~new] = self._inner(paths, rows[~new], columns[~new], self.scale)
        return rates

    def _inner(self, paths: slice, rows: Array, columns: Array, scale: Scale) -> Array:
        rates = self.source.rates(paths, rows, columns)
        return _rescale(rates, self.source_scale, scale, self.source_grid, rows)


@overload
def close_ages(
    rates: Scenarios,
    to: int = ...,
    method: Literal["kannisto"] = ...,
    *,
    ages: Selection = ...,
    from_age: int | None = ...,
) -> Scenarios: ...
@overload
def close_ages(
    rates: Forecast,
    to: int = ...,
    method: Literal["kannisto"] = ...,
    *,
    ages: Selection = ...,
    from_age: int | None = ...,
) -> Forecast: ...
@overload
def close_ages(
    rates: MortalityData | RateTable,
    to: int = ...,
    method: Literal["kannisto"] = ...,
    *,
    ages: Selection = ...,
    from_age: int | None = ...,
) -> RateTable: ...
@overload
def close_ages(
    rates: Mapping[str, Rates],
    to: int = ...,
    method: Literal["kannisto"] = ...,
    *,
    ages: Selection = ...,
    from_age: int | None = ...,
) -> dict[str, Any]: ...
def close_ages(
    rates: Rates | Mapping[str, Rates],
    to: int = 120,
    method: Literal["kannisto"] = "kannisto",
    *,
    ages: Selection = None,
    from_age: int | None = None,
) -> RateTable | Forecast | Scenarios | dict[str, Any]:
    """Extend rates to the open age `to`, by logit m(x) = a + b x (Kannisto 1994).

    The curve is fitted in each year, and on each path, to the middles of `ages`: by default 80 to
    99, or the last ten ages of a table that ends before 89. It is fitted by least squares, but to
    `MortalityData` by Poisson likelihood on every age from 80, as in the HMD's life tables.

    It replaces every age from `from_age` on: by default only an open age. Missing and zero rates
    at old ages are replaced too, with a warning. Age groups are continued at the same width.

    The result has the type of `rates`, but data give a `RateTable`, since the new ages have no
    exposures. Scenarios are closed as they are read, and take no more memory. A dict of
    populations gives a dict, each closed on its own curves.

    >>> import pystmomo as ps
    >>> ps.close_ages(ps.load_example("england_wales"), to=110).ages[-1].item()
    110
    """
    choice(method, "method", ("kannisto",))
    if isinstance(rates, Mapping):
        ages = reusable(ages)
        every: dict[str, Any] = {
            name: close_ages(each, to, ages=ages, from_age=from_age) for name, each in rates.items()
        }
        return Projections(every) if isinstance(rates, Projections) else every
    grid = read(rates).grid
    kept, closed = _closed_grid(grid, to, from_age)
    fitted = _fitted_rows(grid, ages, weighted=isinstance(rates, MortalityData))
    if isinstance(rates, MortalityData | RateTable):
        table, notes = _close_table(rates, closed, kept, fitted)
        for note in notes:
            warn(note, DataWarning)
        return table

    basis = rates.basis
    notes = [
        (
            f"Ages from {closed.ages[kept]} follow Kannisto curves fitted to the ages "
            f"{spans(grid.ages[fitted])}."
        )
    ]
    if basis.observed is not None:
        observed, patches = _close_table(basis.observed, closed, kept, fitted)
        basis, notes = replace(basis, observed=observed), notes + patches
    first = int(min(closed.ages[kept], basis.closed_from or np.inf))
    basis = replace(basis, notes=(*basis.notes, *notes), closed_from=first)
    if isinstance(rates, Forecast):
        table, notes = _close_table(rates.to_rates(), closed, kept, fitted)
        for note in notes:
            warn(note, DataWarning)
        return replace(rates, grid=closed, values=table.values, scale=table.scale, basis=basis)
    scale = _closed_scale(rates.source_scale, grid)
    source = ClosedRates(rates.source, grid, rates.source_scale, closed, scale, kept, fitted)
    shown = scale if rates.scale == rates.source_scale else rates.scale
    return replace(rates, grid=closed, source=source, source_scale=scale, scale=shown, basis=basis)


def _close_table(
    rates: MortalityData | RateTable, closed: Grid, kept: int, fitted: Array
) -> tuple[RateTable, list[str]]:
    """The closed table, and what must be said about its cells."""
    table = rates.to_rates() if isinstance(rates, MortalityData) else rates
    grid, x = table.grid, _middles(table.grid)[fitted]
    if isinstance(rates, MortalityData):
        data = rates.select(ages=grid.ages[fitted]).to_central()
        level, slope = kannisto.poisson(data.death_array.T, data.exposure_array.T, x)
    else:
        level, slope = kannisto.least_squares(table.to_numpy("m")[fitted].T, x)
    closed, scale = replace(closed, years=grid.years), _closed_scale(table.scale, grid)
    rows = np.arange(len(closed.ages))[:, None]
    curve = kannisto.curve(level, slope, _middles(closed)[:, None])
    values = convert(curve, "m", scale, closed, rows)
    old = _rescale(table.values[:kept], table.scale, scale, grid, rows[:kept])
    patched = np.zeros(closed.shape, dtype=bool)
    patched[:kept] = ~(old > 0) & ~np.isnan(level)
    patched[closed.ages < min(_OLD, grid.ages[fitted[0]])] = False
    values[:kept] = np.where(patched[:kept], values[:kept], old)

    notes = []
    if patched.any():
        notes.append(
            f"The Kannisto curve replaces missing or zero rates at {closed.name_cells(patched)}. "
            f"Pass from_age={closed.ages[patched.any(axis=1)][0]} to replace every rate from there."
        )
    if (failed := np.isnan(level)).any():
        notes.append(
            f"Too few of the ages {spans(grid.ages[fitted])} have usable rates in "
            f"{spans(grid.years[failed])} for a Kannisto curve, so those years stay unclosed. "
            "Fit it on other ages, with ages=."
        )
    return RateTable.on_grid(closed, values, scale, table.name, table.valued_from), notes


def _closed_grid(grid: Grid, to: int, from_age: int | None) -> tuple[int, Grid]:
    """How many rows stay as they are, and the grid that continues them to the open age."""
    end = int(grid.ages[-1] if grid.open_age else grid.ages[-1] + grid.widths[-1])
    if (to := whole(to, "to")) > MAX_AGE:
        raise DataError(f"to must be an age of at most {MAX_AGE}, not {to}.")
    if from_age is None:
        from_age = end if to >= end else int(grid.ages[-1])
    elif (from_age := whole(from_age, "from_age")) not in (*grid.ages[1:], end):
        raise DataError(f"from_age must be one of the ages {spans([*grid.ages[1:], end], 30)}.")
    if to < from_age:
        raise DataError(
            f"The rates are kept up to age {from_age - 1}, so they cannot close at {to}. "
            "Raise to=, or replace more of them with a lower from_age=."
        )
    kept = int(grid.ages.searchsorted(from_age))
    ages = np.append(np.arange(from_age, to, grid.widths[kept - 1]), to)
    widths = np.concatenate([grid.widths[:kept], np.diff(ages), [1]])
    return kept, Grid(np.append(grid.ages[:kept], ages), grid.years, widths, True)


def _fitted_rows(grid: Grid, ages: Selection, weighted: bool) -> Array:
    bounded = np.arange(len(grid.ages) - grid.open_age)
    if ages is not None:
        rows = np.intersect1d(grid.rows(ages), bounded)
    else:
        if not weighted and (grid.ages < _NOISY - 1).sum() >= 2:
            bounded = bounded[grid.ages[bounded] < _NOISY]
        end = (grid.ages + grid.widths)[bounded].max(initial=0)
        rows = bounded[grid.ages[bounded] >= min(_OLD, end - 10)]
        rows = rows if len(rows) > 1 else bounded[-2:]
        if len(rows) > 1 and end < _OLD - 5:
            warn(
                f"The rates end at age {end - 1}, but Kannisto's curve describes ages from about "
                f"{_OLD}. Use rates that reach older ages, or confirm the choice with ages=.",
                DataWarning,
            )
    if len(rows) < 2:
        raise DataError(
            "A Kannisto curve needs at least two ages below the open one. "
            f"The rates cover {grid.describe()}: choose more of them with ages=."
        )
    return rows


def _middles(grid: Grid) -> Array:
    return np.asarray(grid.ages + grid.widths / 2 - _OLD)


def _closed_scale(scale: Scale, grid: Grid) -> Scale:
    """The nearest scale that can hold a rate for the open age, where q is always 1."""
    if scale != "q":
        return scale
    return "m" if grid.grouped else "annual_q"


def _rescale(values: Array, source: Scale, target: Scale, grid: Grid, rows: Array) -> Array:
    """Convert rates below the open age, leaving single ages' probabilities as they are."""
    if (source, target) == ("q", "annual_q"):
        return values
    return convert(values, source, target, grid, rows)
