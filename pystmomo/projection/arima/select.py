"""The automatic choice of orders, by the method of Hyndman and Khandakar (2008).

The settings are the defaults of ``forecast::auto.arima`` for yearly data. Each series follows
its own stepwise search; those that want the same model next are fitted together.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from pystmomo.projection.arima import optimise
from pystmomo.projection.arima.fit import Estimate, Order, Problem, fit
from pystmomo.projection.arima.likelihood import Sample
from pystmomo.projection.arima.polynomials import largest_root
from pystmomo.results import Array

_KPSS_5_PERCENT = 0.463  # Kwiatkowski, Phillips, Schmidt and Shin (1992), table 1
_MAX_DIFFERENCES = 2
_MAX_TERMS = 5
_SMALLEST_ROOT = 1.01
_LONG_SERIES = 150  # longer ones are searched by least squares, and only the winner is refitted
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


class Trial(NamedTuple):
    """A model to fit."""

    order: Order
    exact: bool


# Yields a trial and the score to beat, is sent its score, and returns the winner if there is one.
Search: TypeAlias = Generator[tuple[Trial, float], float, Order | None]


def kpss(series: Array) -> Array:
    """The KPSS statistic of each row against a constant level, with 3 sqrt(n) / 13 lags."""
    n = series.shape[1]
    lags = int(3 * np.sqrt(n) / 13)
    centred = series - series.mean(axis=1, keepdims=True)
    long_run = (centred**2).sum(axis=1)
    for lag in range(1, lags + 1):
        long_run += 2 * (1 - lag / (lags + 1)) * (centred[:, lag:] * centred[:, :-lag]).sum(axis=1)
    return np.asarray((np.cumsum(centred, axis=1) ** 2).sum(axis=1) / (n * long_run))


def _is_constant(series: Array) -> Array:
    """Whether each row is constant to eight digits."""
    return np.asarray(np.ptp(series, axis=1) <= 1.5e-8 * np.abs(series).max(axis=1))


def differences(series: Array) -> Array:
    """How often each row must be differenced to pass the KPSS test, with gaps closed up."""
    values = series.compress(~np.isnan(series[0]), axis=1)
    d = np.zeros(len(series), dtype=int)
    wanders = np.ones(len(series), dtype=bool)
    for _ in range(_MAX_DIFFERENCES):
        wanders &= ~_is_constant(values) & (kpss(values) > _KPSS_5_PERCENT)
        d += wanders
        values = np.diff(values)
    return d


def _neighbours(centre: Order, most: int) -> Iterator[Order]:
    """The models one step away, in the order in which they are tried."""
    for more_p, more_q in _MOVES:
        p, q = centre.p + more_p, centre.q + more_q
        if 0 <= p <= most and 0 <= q <= most:
            yield centre._replace(p=p, q=q)
    if centre.d < 2:
        yield centre._replace(constant=not centre.constant)


def _stepwise(d: int, observations: int, length: int) -> Search:
    """Start from the best of five simple models, and move to any better neighbour."""
    most = min(_MAX_TERMS, observations // 3)
    first = min(2 if length >= 10 else 1, most)
    exact, constant = length <= _LONG_SERIES, d < 2
    starts = [Order(p, d, q, constant) for p, q in ((first, first), (0, 0), (1, 0), (0, 1))]
    scores: dict[Order, float] = {}
    best, lowest = starts[0], np.inf
    for order in dict.fromkeys([*starts, Order(0, d, 0, False)]):
        scores[order] = yield Trial(order, exact), lowest
        if scores[order] < lowest:
            best, lowest = order, scores[order]

    # R searches on with a constant even if the start without one is the best so far.
    centre = best._replace(constant=constant)
    while untried := [order for order in _neighbours(centre, most) if order not in scores]:
        order = untried[0]
        scores[order] = yield Trial(order, exact), lowest
        if scores[order] < lowest:
            centre, best, lowest = order, order, scores[order]
    if exact:
        return best if lowest < np.inf else None
    for order in sorted(scores, key=scores.__getitem__):
        if (yield Trial(order, True), np.inf) < np.inf:
            return order
    return None


def _penalty(criterion: str, parameters: int, n: int) -> float:
    """What the criterion adds to minus twice the log-likelihood."""
    if criterion == "bic":
        return float(parameters * np.log(n))
    if criterion == "aic":
        return 2.0 * parameters
    # The correction would turn negative, and reward a model too large for the data.
    return 2 * parameters * n / (n - parameters - 1) if n > parameters + 1 else np.inf


def _has_standard_errors(problem: Problem, x: Array, rows: Array, exact: bool) -> Array:
    """Whether the curvature of the loss gives every coefficient a positive variance."""
    size = x.shape[1]
    steps = np.tile(optimise.DIFFERENCE_STEP * np.eye(size), (len(x), 1, 1))
    if problem.order.constant:  # R takes this step in the units of the index
        steps[:, -1, -1] /= problem.unit[rows]
    points = np.stack([x[:, None] + steps, x[:, None] - steps], axis=1).reshape(-1, size)
    slopes = optimise.gradient(
        lambda at, i: problem.loss(at, i, exact=exact), points, rows.repeat(2 * size)
    ).reshape(len(x), 2, size, size)
    hessian = (slopes[:, 0] - slopes[:, 1]) / (2 * steps.sum(axis=2, keepdims=True))
    hessian += hessian.transpose(0, 2, 1)
    finite = np.isfinite(hessian).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], hessian, 0.0))
    if exact:  # from the parameters of the search to the AR coefficients
        p = problem.order.p
        vectors[:, :p] = problem.ar_derivatives(x) @ vectors[:, :p]
    variances = (vectors**2 / values[:, None]).sum(axis=2)
    return np.asarray((np.isfinite(variances) & (variances > 0)).all(axis=1))


def _score(sample: Sample, trial: Trial, criterion: str, to_beat: Array) -> tuple[Array, Estimate]:
    """Fit a model. Its score is infinite where it fails or cannot be trusted."""
    order, exact = trial
    problem = Problem.of(sample, order)
    found = problem.maximum_likelihood() if exact else problem.least_squares()
    model = problem.estimate(found, exact=exact)
    score = 2 * sample.size * found.loss + _penalty(criterion, order.coefficients + 1, sample.size)
    root = np.maximum(largest_root(model.ar), largest_root(-model.ma))
    score[~model.ok | (root > 1 / _SMALLEST_ROOT)] = np.inf
    # The last check is dear, and matters only to a model that could be chosen.
    rows = np.flatnonzero(score < (to_beat if exact else np.inf))
    if len(rows) and order.p + order.q:
        score[rows[~_has_standard_errors(problem, found.x[rows], rows, exact)]] = np.inf
    return score, model


def _search_all(sample: Sample, criterion: str) -> Iterator[tuple[Array, Order, Estimate]]:
    """Run the searches of all the series side by side."""
    batch, length = sample.levels.shape
    searches = [_stepwise(sample.d, sample.size + sample.d, length) for _ in range(batch)]
    to_beat = np.full(batch, np.inf)
    waiting: dict[Trial, list[int]] = {}
    winners: dict[Order | None, list[int]] = {}
    fitted: dict[Order, Estimate] = {}
    for row, search in enumerate(searches):
        waiting.setdefault(next(search)[0], []).append(row)

    while waiting:
        # Small models first: searches mostly climb, so more are waiting when a large one is due.
        trial = min(waiting, key=lambda each: (each.exact, each.order.p + each.order.q))
        order, rows = trial.order, np.array(waiting.pop(trial))
        scores = np.full(len(rows), np.inf)
        if order.coefficients < sample.size:
            scores, model = _score(sample.take(rows), trial, criterion, to_beat[rows])
            if order not in fitted:
                fitted[order] = Estimate(*(np.zeros((batch, *f.shape[1:]), f.dtype) for f in model))
            fitted[order].put(rows, model)
        for row, score in zip(rows.tolist(), scores.tolist(), strict=True):
            try:
                following, to_beat[row] = searches[row].send(score)
                waiting.setdefault(following, []).append(row)
            except StopIteration as finished:
                winners.setdefault(finished.value, []).append(row)

    for winner, chosen_by in winners.items():
        if winner is not None:
            rows = np.array(chosen_by)
            yield rows, winner, fitted[winner].take(rows)


def select(series: Array, criterion: str) -> list[tuple[Array, Order, Estimate]]:
    """Choose and fit a model for each row. The series start and end with an observation.

    Returns, for each order that was chosen, its rows and their estimates. A row for which no
    model would do is in none of them.
    """
    groups = []
    needed = differences(series)
    for d in np.unique(needed).tolist():
        rows = np.flatnonzero(needed == d)
        sample = Sample.of(series[rows], d)
        flat = np.zeros(len(rows), dtype=bool)
        if sample.complete().sum() > 1:
            flat = _is_constant(sample.changes.compress(sample.complete(), axis=1))
        if flat.any():
            order = Order(0, d, 0, d < 2)
            groups.append((rows[flat], order, fit(sample.take(flat), order)))
        for among, order, model in _search_all(sample.take(~flat), criterion):
            groups.append((rows[~flat][among], order, model))
    return groups
