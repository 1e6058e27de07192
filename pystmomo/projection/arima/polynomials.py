"""Lag polynomials. Coefficients are shaped (batch, lag), starting at lag 1.

The autoregressive polynomial is 1 - ar1 B - ar2 B^2 - ..., and the moving-average one is
1 + ma1 B + ma2 B^2 + ..., where B steps back one year. These are R's signs.
"""

from __future__ import annotations

import numpy as np

from pystmomo.results import Array


def ar_from_partial(partial: Array) -> Array:
    """AR coefficients from partial autocorrelations, by the Durbin-Levinson recursion.

    The process is stationary exactly when each partial autocorrelation is inside (-1, 1).
    """
    ar = partial.copy()
    for k in range(1, ar.shape[1]):
        ar[:, :k] -= partial[:, k, None] * ar[:, k - 1 :: -1]
    return ar


def partial_from_ar(ar: Array) -> Array:
    """The inverse of `ar_from_partial`."""
    partial = ar.copy()
    for k in range(ar.shape[1] - 1, 0, -1):
        last = partial[:, k, None]
        partial[:, :k] = (partial[:, :k] + last * partial[:, k - 1 :: -1]) / (1 - last**2)
    return partial


def integrate(ar: Array, d: int) -> Array:
    """The AR coefficients of the undifferenced series: the polynomial times (1 - B)^d."""
    for _ in range(d):
        wider = np.zeros((len(ar), ar.shape[1] + 1))
        wider[:, 0] = 1
        wider[:, :-1] += ar
        wider[:, 1:] -= ar
        ar = wider
    return ar


def inverse_roots(ar: Array) -> Array:
    """The reciprocals of the roots of an AR polynomial. For an MA polynomial, pass ``-ma``."""
    batch, p = ar.shape
    if p <= 1:
        return ar.astype(complex)
    companion = np.tile(np.eye(p, k=-1), (batch, 1, 1))
    companion[:, 0] = ar
    return np.linalg.eigvals(companion).astype(complex)


def largest_root(ar: Array) -> Array:
    """The largest modulus of an inverse root, or 0 where there is none."""
    return np.asarray(np.abs(inverse_roots(ar)).max(axis=1, initial=0.0))


def invertible(ma: Array) -> Array:
    """The MA coefficients with the same autocorrelations and no root inside the unit circle."""
    roots = inverse_roots(-ma)
    outside = np.abs(roots) > 1
    roots[outside] = 1 / roots[outside]
    product = with_lag_zero(np.zeros_like(ma)).astype(complex)
    for root in roots.T:
        product[:, 1:] -= root[:, None] * product[:, :-1]
    return np.where(outside.any(axis=1, keepdims=True), product[:, 1:].real, ma)


def with_lag_zero(ma: Array) -> Array:
    """The coefficients 1, ma1, ma2, ..."""
    full = np.ones((len(ma), ma.shape[1] + 1))
    full[:, 1:] = ma
    return full


def arma_covariances(partial: Array, ma: Array) -> tuple[Array, Array, Array]:
    """Covariances by lag h of an ARMA series w and its MA part u, for shocks of variance 1.

    Returns cov(w(t+h), w(t)) for h < p, then cov(u(t+h), w(t)) and cov(u(t+h), u(t)) for
    h <= q, each shaped (lag, batch).
    """
    batch, p = partial.shape
    q = ma.shape[1]
    theta = np.ones((q + 1, batch))
    theta[1:] = ma.T
    uu = theta.copy()
    for k in range(1, q + 1):
        uu[:-k] += theta[k] * theta[k:]
    if p == 0:
        return uu[:0], uu, uu

    # Autocovariances g of the pure autoregression: Durbin-Levinson again, then Yule-Walker.
    phi = partial.T.copy()
    shrink = 1 - phi**2
    g = np.empty((p + q + 1, batch))
    g[0] = 1 / shrink.prod(axis=0)
    for k in range(p + q):
        if 0 < k < p:
            phi[:k] -= phi[k] * phi[k - 1 :: -1]
        terms = min(k + 1, p)
        g[k + 1] = (phi[:terms] * g[k::-1][:terms]).sum(axis=0)

    # w is that autoregression passed through the moving average.
    ww = uu[0] * g[:p]
    lags = np.arange(p)
    for k in range(1, q + 1):
        ww += uu[k] * (g[k : k + p] + g[abs(lags - k)])

    psi = theta.copy()  # the response of w to a shock
    uw = theta.copy()
    for k in range(1, q + 1):
        terms = min(k, p)
        psi[k] += (phi[:terms] * psi[k - 1 :: -1][:terms]).sum(axis=0)
        uw[:-k] += psi[k] * theta[k:]
    return ww, uw, uu
