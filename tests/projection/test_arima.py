"""The numerical kernels, against dense linear algebra and SciPy's optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.signal import lfilter

from pystmomo.projection.arima import banded, polynomials
from pystmomo.projection.arima.fit import Order, fit
from pystmomo.projection.arima.likelihood import Sample, exact_loss
from pystmomo.projection.arima.optimise import minimise


@pytest.mark.parametrize(("p", "q"), [(0, 0), (1, 0), (4, 0), (0, 3), (2, 2), (5, 1), (1, 5)])
@pytest.mark.parametrize("missing", [[], [1, 2, 11, 18]])
def test_likelihood_is_the_multivariate_normal_density(p, q, missing):
    rng = np.random.default_rng(p + 10 * q)
    partial, ma = rng.uniform(-0.7, 0.7, (1, p)), rng.normal(size=(1, q))
    series = rng.normal(size=(1, 20))
    series[:, missing] = np.nan
    sample = Sample.of(series, 0)

    ar = polynomials.ar_from_partial(partial)
    psi = lfilter([1, *ma[0]], [1, *-ar[0]], np.eye(1, 5000)[0])
    seen = ~np.isnan(series[0])
    matrix = toeplitz([psi[: 5000 - lag] @ psi[lag:] for lag in range(20)])[np.ix_(seen, seen)]
    values = series[0, seen]
    variance = np.mean(values * np.linalg.solve(matrix, values))
    expected = 0.5 * (np.log(variance) + np.linalg.slogdet(matrix)[1] / len(values))
    assert_allclose(exact_loss(sample.changes, sample, partial, ma), expected, rtol=1e-10)
    assert_allclose(polynomials.partial_from_ar(ar), partial, rtol=1e-10)


def shortfall(sample, order, model, row):
    """How much log-likelihood an independent search finds beyond an AR(1) estimate."""

    def loss(x):
        w = sample.changes[[row]] - x[1] * order.constant
        return sample.size * exact_loss(w, sample, np.tanh([x[:1]]), np.zeros((1, 0)))[0]

    best = minimize(loss, [1, sample.changes[row].mean()], method="Powell", tol=1e-9)
    return loss([np.arctanh(model.ar[row, 0]), model.constant[row]]) - best.fun


@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("ar", [-0.9, 0.0, 0.95])
def test_direct_first_order_estimate_is_the_peak(ar, constant):
    changes = lfilter([1], [1, -ar], np.random.default_rng(0).normal(size=(1, 30))) + 1
    sample, order = Sample.of(np.cumsum(changes, axis=1), 1), Order(1, 1, 0, constant)
    assert abs(shortfall(sample, order, fit(sample, order), 0)) < 1e-9


def test_trending_series_reach_the_peak_although_r_stalls_or_stops():
    series = np.cumsum(np.random.default_rng(2).normal(size=(30, 50)) - 0.3, axis=1)
    sample, order = Sample.of(series, 0), Order(1, 0, 0, True)
    for leading in (0, 3):
        with np.errstate(all="ignore"):
            model = fit(sample, order, leading)
        assert model.ok.all()
        # R's end point is kept unless another is better by 0.1.
        assert max(shortfall(sample, order, model, row) for row in range(30)) < 0.1


def test_invertible_flips_only_the_roots_inside_the_circle():
    # (1 + 2B)(1 + B/4) becomes (1 + B/2)(1 + B/4).
    flipped = polynomials.invertible(np.array([[2.25, 0.5], [0.75, 0.125], [0.0, 4.0]]))
    assert_allclose(flipped, [[0.75, 0.125], [0.75, 0.125], [0, 0.25]], atol=1e-14)


def test_one_indefinite_matrix_spoils_no_other():
    band = banded.constant_band(np.array([[2.0, 1], [1, 3], [5, 2]]), 4)
    assert banded.cholesky(band).tolist() == [True, False, True]
    expected = np.linalg.cholesky(toeplitz([5, 2, 0, 0]))
    assert_allclose(band[2].T, [np.diag(expected), [*np.diag(expected, -1), 0]])


def test_one_overflow_spoils_no_other():
    band = banded.constant_band(np.array([[1, 1e200], [1, 1], [1, 1e200], [1, -1]]), 4)
    solved = banded.solve_lower(band, np.ones((1, 4, 4)))[0]
    assert solved[[1, 3]].tolist() == [[1, 0, 1, 0], [1, 2, 3, 4]]


def test_search_follows_optim_on_the_rosenbrock_function():
    def loss(x, rows):
        return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2

    with np.errstate(all="ignore"):
        found = minimise(loss, np.array([[-1.2, 1.0], [np.nan, 0.0]]))
    # Where R's optim(c(-1.2, 1), loss, method = "BFGS") stops, short of (1, 1).
    assert_allclose(found.x[0], [0.9998044, 0.9996084], atol=1e-7)
    assert found.converged.tolist() == [True, False]
