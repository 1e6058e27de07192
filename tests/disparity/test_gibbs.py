"""The conditionals against brute force, and the whole sampler by calibration on simulated data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from pystmomo import DisparityPriors
from pystmomo.disparity.gibbs import Sampler, unit_normal
from support import calibration

# Strong, so that a mistake in a prior's term shows too.
PRIORS = DisparityPriors(
    ax_sd=0.05, bx_sd=0.5, drift_sd=0.01, shock_sd=0.04, shock_df=10, error_df=10
)
SMALL = calibration.four_groups(8, 9, PRIORS)
CHAIN = {"draws": 19, "burn_in": 40, "thin": 4}


@pytest.mark.parametrize(("mean", "sd"), [(0.9, 0.05), (0.2, 3), (1.5, 0.01), (-2, 0.02)])
@pytest.mark.parametrize("p", [0.001, 0.5, 0.99])
def test_truncated_normal(mean, sd, p):
    expected = stats.truncnorm.ppf(p, -mean / sd, (1 - mean) / sd, mean, sd)
    assert unit_normal(mean, sd, p) == pytest.approx(expected, abs=1e-9)  # rounding in far tails


class Supplied:
    """Stands in for a generator, and hands out given normals in order."""

    def __init__(self, values):
        self.values = iter(values)

    def standard_normal(self, shape):
        return np.fromiter(self.values, float, np.prod(shape)).reshape(shape)


@pytest.mark.parametrize("priors", [None, PRIORS])
def test_age_effects_are_those_of_one_dense_constrained_regression(priors):
    rng = np.random.default_rng(2)
    truth = calibration.draw_from_prior(SMALL, rng)
    design = replace(calibration.draw_data(SMALL, truth, rng), priors=priors)
    weights, term = SMALL.seen / truth.s2[:, None, SMALL.year_group], SMALL.term

    def draw(normals):
        sampler = Sampler(design, rng)
        sampler.state, sampler.rng = replace(truth), Supplied(normals)
        sampler.draw_age_effects(weights)
        return np.concatenate([sampler.state.ax.ravel(), sampler.state.common_bx, sampler.state.bx])

    def predictor(v):
        state = replace(truth, ax=v[:16].reshape(2, 8), common_bx=v[16:24], bx=v[24:])
        return calibration.expected_log_rates(state, term).ravel()

    x = np.array([predictor(unit) for unit in np.eye(32)]).T
    precision = x.T @ (weights.reshape(-1, 1) * x)
    linear = x.T @ (weights * np.nan_to_num(design.log_rates)).ravel()
    if priors:
        sizes = np.repeat([8, 2], 8)
        sds = np.append(np.full(16, priors.ax_sd), priors.bx_sd / sizes)
        precision += np.diag(sds**-2)
        linear += np.append(np.full(16, priors.ax_mean), 1 / sizes) / sds**2
    sums = linalg.block_diag(np.ones(8), [*(term == i for i in (1, 2, 3)), *np.eye(8)[term == 0]])
    constraints = np.hstack([np.zeros((6, 16)), sums])
    start = np.linalg.pinv(constraints) @ [1, 1, 1, 1, 0, 0]
    free = linalg.null_space(constraints)
    covariance = free @ np.linalg.solve(free.T @ precision @ free, free.T)

    mean = draw(np.zeros(32))
    roots = np.array([draw(unit) - mean for unit in np.eye(32)])
    exact = {"atol": 1e-9, "rtol": 0}  # rounding
    np.testing.assert_allclose(mean, start + covariance @ (linear - precision @ start), **exact)
    np.testing.assert_allclose(roots.T @ roots, covariance, **exact)


def test_the_shift_is_drawn_from_the_joint_density():
    rng = np.random.default_rng(3)
    truth = calibration.draw_from_prior(SMALL, rng)
    design = calibration.draw_data(SMALL, truth, rng)
    variances, for_states = truth.s2[:, None, SMALL.year_group], rng.normal(size=8 * 4)

    def log_density(for_shift):
        sampler = Sampler(design, rng)
        sampler.state, sampler.rng = replace(truth), Supplied([*for_states, *for_shift])
        sampler.draw_indices(SMALL.seen / variances)
        s = sampler.state
        errors = design.log_rates - calibration.expected_log_rates(s, SMALL.term)
        squares = [
            errors**2 / variances,
            (s.kt[1:] - s.drift - s.phi * s.kt[:-1]) ** 2 / s.sigma2,
            ((s.ax - PRIORS.ax_mean) / PRIORS.ax_sd) ** 2,
            (s.drift / (design.sizes * PRIORS.drift_sd)) ** 2,
        ]
        return -0.5 * sum(map(np.nansum, squares))

    # Only the right mean and covariance turn normals z into a log density of peak - z'z / 2.
    peak = log_density(np.zeros(4))
    for z in rng.normal(size=(20, 4)):
        assert log_density(z) == pytest.approx(peak - z @ z / 2, abs=1e-8)  # rounding


def least_p_value(experiment, data_sets):
    table = pd.DataFrame(
        [calibration.ranks(experiment, seed, **CHAIN) for seed in range(data_sets)]
    )
    p_values = calibration.uniformity(table, CHAIN["draws"], bins=5)
    return p_values.min() * len(p_values)  # Bonferroni's bound


@pytest.mark.parametrize(
    "experiment", [SMALL, calibration.china_like(6, PRIORS)], ids=lambda e: e.name
)
def test_ranks_of_the_truth_are_uniform(experiment):
    assert least_p_value(experiment, 150) > 0.01


def test_calibration_catches_a_misprinted_drift(monkeypatch):
    right = Sampler.draw_processes

    def subtracting_the_drift(self):
        previous = self.state.drift
        right(self)
        self.state.drift = self.state.drift - previous

    monkeypatch.setattr(Sampler, "draw_processes", subtracting_the_drift)
    drifting = replace(SMALL, priors=replace(PRIORS, drift_sd=0.1))
    assert least_p_value(drifting, 80) < 0.01
