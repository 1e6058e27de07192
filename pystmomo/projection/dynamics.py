"""Estimation of the index processes without R.

A bootstrap refits the process for every replicate. statsmodels would take longer over each than
the mortality model's own refit does, so the estimation is our own, and works on all replicates
at once: see `pystmomo.projection.arima`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystmomo.errors import DataError
from pystmomo.projection.arima import conditional
from pystmomo.projection.arima.fit import Order, fit
from pystmomo.projection.arima.fitted import Dynamics, blank, join, observed_length, void_failures
from pystmomo.projection.arima.likelihood import Sample
from pystmomo.projection.arima.select import select
from pystmomo.projection.processes import ARIMA, AutoARIMA, Process, RandomWalk
from pystmomo.results import Array

__all__ = ["Dynamics", "estimate", "join", "require_history"]

_FEWEST_FOR_AUTOMATIC = 5


def require_history(process: Process, known: Array, index: str = "index") -> None:
    """Refuse a process that cannot be estimated from the times that are `known`."""
    known = known[-(process.lookback or len(known)) :]
    has, needs, what = known.sum(), _FEWEST_FOR_AUTOMATIC, "values"
    if isinstance(process, RandomWalk):
        has, needs, what = (known[1:] & known[:-1]).sum(), 2, "changes between consecutive years"
    elif isinstance(process, ARIMA):
        needs = process.d + _order(process).coefficients + 1
    if has >= needs:
        return
    remedy = "Lengthen the lookback, fit more years" if process.lookback else "Fit more years"
    if not isinstance(process, RandomWalk):
        remedy += ", or choose a process with fewer terms"
    raise DataError(
        f"{process!r} needs at least {needs} {what}, but the {index} has {has}. {remedy}."
    )


def _order(process: ARIMA) -> Order:
    return Order(process.p, process.d, process.q, process.constant and process.d < 2)


def _window(process: Process, history: Array) -> tuple[int, Array, Array]:
    """Where the lookback starts, the values from there to the last observed, and which are."""
    require_history(process, np.all(np.isfinite(history).any(axis=0), axis=1))
    start = max(history.shape[1] - (process.lookback or history.shape[1]), 0)
    values = history[:, start : observed_length(history)]
    return start, values, np.asarray(np.isfinite(values).any(axis=0))


def _random_walk(process: RandomWalk, history: Array) -> Dynamics:
    start, values, observed = _window(process, history)
    known = observed[1:] & observed[:-1]
    common = known.all(axis=1)
    changes = np.diff(values, axis=1)
    if process.gaps == "span":
        first = observed.argmax(axis=0)
        drift = (values[:, -1] - values[:, first, np.arange(len(first))]) / (len(known) - first)
    else:
        drift = np.where(known, changes, 0.0).sum(axis=1) / known.sum(axis=0)
    centred = changes[:, common] - changes[:, common].mean(axis=1, keepdims=True)

    result = blank(history, 0, 0, 1)
    result.random_walk[:] = True
    result.orders[:] = Order(0, 1, 0, True)
    result.constant[:] = drift
    result.carry[:, :, 0] = values[:, -1]
    result.residuals[:, start + 1 : start + len(observed)] = changes - drift[:, None]
    result.covariance[:] = centred.transpose(0, 2, 1) @ centred / (common.sum() - 1)
    result.ok[:] = np.isfinite(result.covariance).all(axis=(1, 2)) & np.isfinite(drift).all(axis=1)
    return result


def _arima(process: ARIMA | AutoARIMA, history: Array) -> Dynamics:
    """Fit one series, shaped (batch, time, 1)."""
    start, values, observed = _window(process, history)
    leading = int(observed.argmax())
    series = values[:, leading:, 0]
    times = slice(start + leading, start + len(observed))
    if isinstance(process, ARIMA):
        order = _order(process)
        model = fit(Sample.of(series, order.d), order, leading)
        groups = [(np.arange(len(series)), order, model)]
    else:
        groups, leading = select(series, process.criterion), 0

    sizes = [(o.p, o.q, max(o.p + o.d, o.q, 1)) for _, o, _ in groups]
    result = blank(history, *np.max([(0, 0, 1), *sizes], axis=0))
    result.ok[:] = False
    for rows, order, model in groups:
        given = conditional.condition(series[rows], order, model, leading)
        lags = given.carry.shape[1]
        result.ok[rows] = given.ok
        result.orders[rows] = order
        result.constant[rows, 0] = model.constant
        result.ar[rows, 0, : order.p] = model.ar
        result.ma[rows, 0, : order.q] = model.ma
        result.covariance[rows, 0, 0] = given.variance
        result.residuals[rows, times, 0] = given.residuals
        result.carry[rows, 0, :lags] = given.carry
        result.carry_covariance[rows, 0, :lags, :lags] = given.carry_covariance
    return result


def estimate(process: Process | Sequence[Process], history: Array) -> Dynamics:
    """Fit index processes to a batch of histories.

    Parameters
    ----------
    process
        One `RandomWalk` is multivariate, with correlated shocks. One `ARIMA` or `AutoARIMA` is
        fitted to each series independently. A sequence gives each series its own independent
        process. A lookback counts back from the end of `history`, trailing NaN included.
    history
        Shaped (batch, time, series). The replicates of the batch share one pattern of NaN; one
        that lacks a value which the others have is flagged as failed.

    Examples
    --------
    >>> import numpy as np
    >>> from pystmomo.projection.processes import RandomWalk
    >>> history = np.array([4.0, 3.5, 2.0, 1.0]).reshape(1, 4, 1)
    >>> estimate(RandomWalk(), history).mean(2).ravel().tolist()
    [0.0, -1.0]
    """
    history = np.array(history, dtype=float)
    if history.ndim != 3 or 0 in history.shape:
        raise DataError(f"The history must be shaped (batch, time, series), not {history.shape}.")
    series = history.shape[2]
    processes = list(process) if isinstance(process, Sequence) else [process] * series
    if not all(isinstance(each, Process) for each in processes):
        raise DataError(
            f"{process!r} is not an index process. Use RandomWalk(), ARIMA(p, d, q) or "
            "AutoARIMA(), or a list with one of them for each index."
        )
    if len(processes) != series:
        raise DataError(
            f"{len(processes)} process(es) were given for {series} index(es). "
            "Give one for each index, or a single process for them all."
        )
    finite = np.isfinite(history)
    observed = np.asarray(finite.any(axis=0))
    if observed.any() and not observed[observed_length(history) - 1].all():
        raise DataError(
            "The indices end in different years, so their projection has no common start. "
            "Fit up to a year in which all are known."
        )
    # A damaged replicate borrows another's values to keep the batch regular, and is then voided.
    sound = (finite == observed).all(axis=(1, 2))
    usable = history
    if not sound.all():
        stand_in = np.where(observed, np.where(finite, history, -np.inf).max(axis=0), np.nan)
        usable = np.where(sound[:, None, None], history, stand_in)
    usable = np.where(observed, usable, np.nan)

    # The searches stray to points where the likelihood overflows, and reject them by its value.
    with np.errstate(all="ignore"):
        if isinstance(process, RandomWalk):
            result = _random_walk(process, usable)
        else:
            parts = [
                _random_walk(each, one) if isinstance(each, RandomWalk) else _arima(each, one)
                for each, one in zip(processes, np.split(usable, series, axis=2), strict=True)
            ]
            result = join(*parts) if series > 1 else parts[0]
    return void_failures(replace(result, history=history, ok=result.ok & sound))
