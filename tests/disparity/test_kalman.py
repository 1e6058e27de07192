"""The state draws against statsmodels' Kalman filter and smoother, on the uncollapsed system."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from pystmomo.disparity import kalman
from pystmomo.disparity.gibbs import loadings

YEARS = 15
EXACT = {"atol": 1e-9, "rtol": 0}  # both sides are exact but for rounding


@pytest.fixture(params=[1, 2, 4])
def system(request):
    k, rng = request.param, np.random.default_rng(1)
    term = np.arange(8) % k
    z = loadings(rng.uniform(size=8), rng.uniform(size=8), term).reshape(16, k)
    a, y = rng.normal(size=16), rng.normal(size=(16, YEARS))
    y[rng.uniform(size=y.shape) < 0.2] = np.nan
    y[:, [5, 6, -1]] = np.nan
    variances = rng.uniform(0.1, 2, y.shape)
    drift, sigma2 = rng.normal(size=k), rng.uniform(0.2, 2, k)
    phi = np.append(np.ones(k - 1), 0.7 if k > 1 else 1)

    model = KalmanSmoother(16, k, k)
    model.bind(np.ascontiguousarray(y.T))
    model["design"], model["obs_intercept"] = z, a
    model["obs_cov"] = np.stack([np.diag(column) for column in variances.T], axis=-1)
    model["state_intercept"], model["transition"] = drift, np.diag(phi)
    model["selection"], model["state_cov"] = np.eye(k), np.diag(sigma2)
    model.initialize_known(np.zeros(k), np.zeros((k, k)))

    collapsed = kalman.collapse(np.nan_to_num(y - a[:, None]), ~np.isnan(y) / variances, z)
    return model.smooth(), *kalman.filter_forward(*collapsed, drift, phi, sigma2), phi**2 / sigma2


def test_draws_have_the_smoothers_mean_and_covariances(system):
    theirs, factor, filtered, _ = system
    mean = kalman.sample_backward(factor, filtered, np.zeros_like(filtered))
    np.testing.assert_allclose(mean, theirs.smoothed_state.T, **EXACT)

    # A draw is linear in its normals, so unit vectors give its covariance with no sampling error.
    units = np.eye(filtered.size).reshape(-1, *filtered.shape)
    roots = np.array([kalman.sample_backward(factor, filtered, unit) - mean for unit in units])
    covariance = np.einsum("uti,utj->ijt", roots, roots)
    np.testing.assert_allclose(covariance, theirs.smoothed_state_cov, **EXACT)
    with_next = np.einsum("uti,utj->ijt", roots[:, 1:], roots[:, :-1])
    np.testing.assert_allclose(with_next, theirs.smoothed_state_autocov[:, :, :-1], **EXACT)


def test_the_forward_pass_is_the_kalman_filter(system):
    theirs, factor, filtered, ahead = system
    k = filtered.shape[1]
    lower = sum(np.diag(band[: len(band) - d], -d) for d, band in enumerate(factor))
    for year in range(1, YEARS - 1):
        block = lower[(year - 1) * k : year * k, (year - 1) * k : year * k]
        covariance = np.linalg.inv(block @ block.T - np.diag(ahead))
        np.testing.assert_allclose(covariance, theirs.filtered_state_cov[:, :, year], **EXACT)
