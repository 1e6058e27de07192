"""Effective draws a second of BayesianLiLee on Japan, against the sampler as the paper prints it.

The baseline updates one block at a time, with the misprints corrected, and draws the states with
statsmodels' simulation smoother and its univariate filter on all 122 series. Both sides run on one
core, pay for their burn-in, and are scored by their worst parameter's bulk effective sample.
"""

from __future__ import annotations

import time

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from statsmodels.tsa.statespace.kalman_filter import FILTER_UNIVARIATE
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother

import pystmomo as ps
from harness import data_folder, report
from pystmomo.disparity.convergence import summarise
from pystmomo.disparity.gibbs import State, loadings, unit_normal
from pystmomo.parallel import one_blas_thread

GROUPS = {"widening": "61:90", "narrowing": "41:60", "autoregressive": "30:40"}
CHAINS, BURN_IN, DRAWS = 4, 500, 4500


def summing_to_one(precision, linear, rng):
    """Loadings with the first written as 1 less the others, given a diagonal precision."""
    factor = np.linalg.cholesky(np.diag(precision[1:]) + precision[0])
    mean = cho_solve((factor, True), linear[1:] - linear[0] + precision[0], check_finite=False)
    noise = rng.standard_normal(len(mean))
    rest = mean + solve_triangular(factor, noise, lower=True, trans="T", check_finite=False)
    return np.append(1 - rest.sum(), rest)


def printed_chain(y, layout, s, rng):
    """One chain from the state `s`, for complete data `y` shaped (sex, age, year)."""
    (_, n_ages, n_years), k, term = y.shape, len(layout.terms), layout.term
    system = SimulationSmoother(2 * n_ages, k, k, filter_method=FILTER_UNIVARIATE)
    system.bind(np.ascontiguousarray(y.reshape(-1, n_years).T))
    system["selection"] = np.eye(k)
    system.initialize_known(np.zeros(k), np.zeros((k, k)))
    smoother, kept = None, []
    for _ in range(BURN_IN + DRAWS):
        system["design"] = loadings(s.common_bx, s.bx, term).reshape(-1, k)
        system["obs_intercept"], system["obs_cov"] = s.ax.ravel(), np.diag(s.s2.repeat(n_ages))
        system["state_intercept"], system["transition"] = s.drift, np.diag(s.phi)
        system["state_cov"] = np.diag(s.sigma2)
        smoother = smoother or system.simulation_smoother(SIMULATION_STATE)
        smoother.simulate()  # unseeded: each version of statsmodels takes a seed differently
        s.kt = smoother.simulated_state.T.copy()

        w, common = 1 / s.s2[:, 0], s.kt[:, 0]
        own = np.zeros_like(y)
        own[0] = s.bx[:, None] * s.kt[:, term].T
        s.ax = rng.normal(
            (y - own - np.outer(s.common_bx, common)).mean(2), np.sqrt(s.s2 / n_years)
        )
        centred = y - s.ax[:, :, None]
        precision = np.full(n_ages, w.sum() * (common @ common))
        s.common_bx = summing_to_one(precision, w @ ((centred - own) @ common), rng)
        centred -= np.outer(s.common_bx, common)
        for i in range(1, k):
            rows, index = term == i, s.kt[:, i]
            precision = np.full(rows.sum(), w[0] * (index @ index))
            s.bx[rows] = summing_to_one(precision, w[0] * (centred[0, rows] @ index), rng)
        centred[0] -= s.bx[:, None] * s.kt[:, term].T
        s.s2 = (centred**2).sum(axis=(1, 2))[:, None] / rng.chisquare(n_ages * n_years, (2, 1))

        before, after = s.kt[:-1], s.kt[1:]
        steps = after - s.phi * before
        s.sigma2 = ((steps - s.drift) ** 2).sum(axis=0) / rng.chisquare(n_years - 1, k)
        s.drift = rng.normal(steps.mean(axis=0), np.sqrt(s.sigma2 / (n_years - 1)))
        x = before[:, -1]
        mean, sd = x @ (after[:, -1] - s.drift[-1]) / (x @ x), np.sqrt(s.sigma2[-1] / (x @ x))
        s.phi[-1] = unit_normal(mean, sd, rng.uniform())
        kept.append({name: value.copy() for name, value in vars(s).items()})
    return layout.pack(State(**{n: np.array([d[n] for d in kept[BURN_IN:]]) for n in kept[0]}))


def main():
    pair = [ps.read_hmd(data_folder() / "hmd" / "JPN", sex=sex) for sex in ("male", "female")]
    start = time.process_time()
    fit = ps.BayesianLiLee(GROUPS).fit(*pair, ages="30:90", years="1981:2018", seed=1, n_jobs=1)
    our_seconds, ours = time.process_time() - start, fit.summary()

    # To the baseline's advantage, it starts in the posterior and its diagnostics are free.
    starts = [fit.layout.unpack(fit.values[chain, -1].copy()) for chain in range(CHAINS)]
    start = time.process_time()
    with one_blas_thread:
        chains = [
            printed_chain(fit.panel.log_rates, fit.layout, state, np.random.default_rng(seed))
            for seed, state in enumerate(starts)
        ]
    their_seconds = time.process_time() - start
    theirs = summarise(np.array(chains), fit.layout.names())

    report("Default fit with diagnostics, CPU seconds", our_seconds)
    report("Default fit, largest R-hat", ours["r_hat"].max(), at_most=1.01)
    report(
        f"Default fit, least effective sample ({ours['ess'].idxmin()})",
        ours["ess"].min(),
        at_least=400,
    )
    report(f"As printed, CPU seconds for {CHAINS * DRAWS:,} draws", their_seconds)
    report(f"As printed, least effective sample ({theirs['ess'].idxmin()})", theirs["ess"].min())
    # The speed means nothing unless both sample one posterior. The largest of 400 z's is near 3.
    error = np.sqrt(sum(table["sd"] ** 2 / table["ess"] for table in (ours, theirs)))
    distance = ((ours["mean"] - theirs["mean"]) / error).abs().max()
    report("Largest difference of posterior means, in Monte Carlo errors", distance, at_most=4.5)
    ratio = (ours["ess"].min() / our_seconds) / (theirs["ess"].min() / their_seconds)
    report("Worst parameter's effective draws a second, over those as printed", ratio, at_least=10)


if __name__ == "__main__":
    main()
