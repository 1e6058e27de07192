"""Convergence diagnostics, for draws shaped (parameter, chain, draw).

Effective sizes and R-hat are the rank-normalised, split-chain ones of Vehtari et al. (2021), as in
R's posterior. Geweke's z is as in coda. A parameter that never varies has NaN for each.
"""

from __future__ import annotations

import math

import numpy as np

from pystmomo.parallel import blocks
from pystmomo.results import Array

COLUMNS = ("ess", "ess_tail", "r_hat", "geweke")
_BLOCK_VALUES = 200_000


def diagnose(draws: Array) -> Array:
    """A row of `COLUMNS` for each parameter. `geweke` is that of the chain farthest from zero."""
    table = np.full((len(draws), len(COLUMNS)), np.nan)
    varying = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0)
    for part in blocks(len(varying), _BLOCK_VALUES // draws[0].size):
        x = draws[varying[part]]
        low, median, high = np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2))[:, :, None, None]
        bulk, folded = _normal_scores(_split(x)), _normal_scores(_split(np.abs(x - median)))
        with np.errstate(divide="ignore", invalid="ignore"):  # a chain may be stuck
            tails = [effective_size(_split(x <= end).astype(float)) for end in (low, high)]
            z = geweke(x)
            table[varying[part]] = np.column_stack(
                [
                    effective_size(bulk),
                    np.minimum(*tails),
                    np.maximum(_r_hat(bulk), _r_hat(folded)),
                    z[np.arange(len(z)), np.abs(z).argmax(axis=1)],
                ]
            )
    return table


def effective_size(x: Array) -> Array:
    """The draws' number over their autocorrelation time, by Geyer's initial monotone sequence."""
    _, chains, n = x.shape
    covariance = _autocovariance(x).mean(axis=1)
    within = covariance[:, :1] * n / (n - 1)
    pooled = covariance[:, :1] + x.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (within - covariance) / pooled
    rho[:, 0] = 1
    n_pairs = (n - 2) // 2  # the last few lags rest on too few products
    even = rho[:, : 2 * n_pairs : 2]
    pairs = even + rho[:, 1 : 2 * n_pairs : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * counted).sum(axis=1) - 1
    # The next even lag steadies the estimate for antithetic chains.
    stop = np.arange(len(x)), counted.sum(axis=1)
    time += np.where(pairs[stop] >= 0, even[stop], np.maximum(even[stop], 0))
    return np.asarray(chains * n / np.maximum(time, 1 / math.log10(chains * n)))


def geweke(x: Array) -> Array:
    """The mean of each chain's first tenth less that of its last half, in standard errors."""
    last = x.shape[-1] - 1
    early, late = x[..., : math.ceil(1 + 0.1 * last)], x[..., last // 2 :]
    error = np.sqrt(_variance_of_mean(early) + _variance_of_mean(late))
    return np.asarray((early.mean(axis=-1) - late.mean(axis=-1)) / error)


def _variance_of_mean(x: Array) -> Array:
    """From the spectrum at zero of a Yule-Walker autoregression, with its order chosen by AIC."""
    n = x.shape[-1]
    covariance = _autocovariance(x)
    coefficients, variance = covariance[..., :0], covariance[..., 0]
    best_aic, best = n * np.log(variance), variance / (n - 1)
    for order in range(1, min(n - 2, int(10 * math.log10(n))) + 1):  # Levinson's recursion
        explained = (coefficients * covariance[..., order - 1 : 0 : -1]).sum(axis=-1)
        partial = ((covariance[..., order] - explained) / variance)[..., None]
        coefficients = np.concatenate(
            [coefficients - partial * coefficients[..., ::-1], partial], -1
        )
        variance = variance * (1 - partial[..., 0] ** 2)
        aic = n * np.log(variance) + 2 * order
        estimate = variance / (n - order - 1) / (1 - coefficients.sum(axis=-1)) ** 2
        best, best_aic = np.where(aic < best_aic, estimate, best), np.minimum(aic, best_aic)
    return np.asarray(best)


def _autocovariance(x: Array) -> Array:
    from scipy import fft

    n = x.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(x - x.mean(axis=-1, keepdims=True), size)
    return np.asarray(fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :n] / n)


def _split(x: Array) -> Array:
    half = x.shape[2] // 2
    return np.concatenate([x[:, :, :half], x[:, :, -half:]], axis=1)


def _normal_scores(x: Array) -> Array:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(x.reshape(len(x), -1), axis=1)
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(x.shape))


def _r_hat(x: Array) -> Array:
    n = x.shape[2]
    between, within = x.mean(axis=2).var(axis=1, ddof=1), x.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(between / within + (n - 1) / n))
