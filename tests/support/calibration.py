"""Simulation-based calibration of the sampler (Talts et al. 2018), for tests and benchmarks.

If parameters come from the prior and data from the model, the rank of each true value among its
posterior draws is uniform. Everything here is simulated, and none of it uses the sampler's algebra.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from pystmomo.disparity.gibbs import Design, State, run_chain
from pystmomo.disparity.priors import DisparityPriors
from pystmomo.parallel import generator
from pystmomo.results import Array

# A calendar in the manner of China's: censuses, 1% and 0.1% samples, and ten years with nothing.
CHINA_LIKE = {
    "census": [1981, 1989, 2000, 2010],
    "1% sample": [1986, 1995, 2005],
    "0.1% sample": [year for year in range(1994, 2015) if year % 5],
}


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model's structure and priors, and which cells are observed."""

    name: str
    term: Array  # (age,)
    autoregressive: bool
    year_group: Array  # (year,)
    seen: Array  # (sex, age, year)
    priors: DisparityPriors


def four_groups(n_ages: int, n_years: int, priors: DisparityPriors) -> Experiment:
    """All four types of age, two year groups, a missing year and scattered missing cells."""
    seen = generator(0, "missing cells").uniform(size=(2, n_ages, n_years)) > 0.1
    seen[:, :, n_years // 2] = False
    term = np.arange(n_ages) % 4
    return Experiment("Simulated, four groups", term, True, np.arange(n_years) % 2, seen, priors)


def china_like(n_ages: int, priors: DisparityPriors) -> Experiment:
    """The years of `CHINA_LIKE`, with widening younger ages, and gaps in the smallest samples."""
    years = np.arange(1981, 2015)
    member = np.array([np.isin(years, held) for held in CHINA_LIKE.values()])
    lost = member[2] & (generator(0, "missing cells").uniform(size=(2, n_ages, len(years))) < 0.1)
    term = (np.arange(n_ages) < n_ages // 2).astype(int)
    seen = member.any(axis=0) & ~lost
    return Experiment("Simulated, like China", term, False, member.argmax(axis=0), seen, priors)


def draw_from_prior(experiment: Experiment, rng: Generator) -> State:
    """Parameters and indices, as `DisparityPriors` describes them."""
    priors, term = experiment.priors, experiment.term
    sizes = np.array([len(term), *np.bincount(term)[1:]])

    def loading(n: int) -> Array:
        values = rng.normal(1, priors.bx_sd, n) / n
        return np.asarray(values + (1 - values.sum()) / n)

    def variance(df: float, sd: float, shape: tuple[int, ...]) -> Array:
        return np.asarray(df * sd**2 / rng.chisquare(df, shape))

    bx, phi = np.zeros(len(term)), np.ones(len(sizes))
    for i in range(1, len(sizes)):
        bx[term == i] = loading(sizes[i])
    if experiment.autoregressive:
        phi[-1] = rng.uniform()
    drift = sizes * rng.normal(0, priors.drift_sd, len(sizes))
    sigma2 = sizes**2 * variance(priors.shock_df, priors.shock_sd, sizes.shape)
    kt = np.zeros((len(experiment.year_group), len(sizes)))
    for year in range(1, len(kt)):
        kt[year] = rng.normal(drift + phi * kt[year - 1], np.sqrt(sigma2))
    ax = rng.normal(priors.ax_mean, priors.ax_sd, (2, len(term)))
    s2 = variance(priors.error_df, priors.error_sd, (2, experiment.year_group.max() + 1))
    return State(ax, loading(len(term)), bx, kt, drift, phi, sigma2, s2)


def expected_log_rates(state: State, term: Array) -> Array:
    """The model's equation without its errors, shaped (sex, age, year)."""
    means = state.ax[:, :, None] + np.outer(state.common_bx, state.kt[:, 0])
    means[0] += state.bx[:, None] * state.kt[:, term].T
    return np.asarray(means)


def draw_data(experiment: Experiment, truth: State, rng: Generator) -> Design:
    """Log rates from the model, with NaN in the unobserved cells."""
    sd = np.sqrt(truth.s2[:, None, experiment.year_group])
    y = np.where(
        experiment.seen, rng.normal(expected_log_rates(truth, experiment.term), sd), np.nan
    )
    return Design(
        y, experiment.term, experiment.autoregressive, experiment.year_group, experiment.priors
    )


def ranks(experiment: Experiment, seed: int, *, draws: int, burn_in: int, thin: int) -> pd.Series:
    """For one simulated data set, how many draws fall below the truth, for each quantity.

    The log-likelihood is among them: it alone would show a sampler that ignored the data.
    """
    rng = generator(seed, "calibration")
    truth = draw_from_prior(experiment, rng)
    design = draw_data(experiment, truth, rng)
    chain = run_chain(design, rng, draws, burn_in, thin)

    def log_likelihood(state: State) -> float:
        s2 = state.s2[:, None, design.year_group]
        squares = (design.log_rates - expected_log_rates(state, design.term)) ** 2
        return -0.5 * float(np.nansum(squares / s2 + np.log(s2)))

    states = (State(**{name: values[i] for name, values in chain.items()}) for i in range(draws))
    true_value = log_likelihood(truth)
    found = {"loglik": sum(log_likelihood(state) < true_value for state in states)}
    for name, value in vars(truth).items():
        below, free = (chain[name] < value).sum(axis=0), np.ptp(chain[name], axis=0) > 0
        found |= {f"{name}{place.tolist()}": below[tuple(place)] for place in np.argwhere(free)}
    return pd.Series(found)


def uniformity(table: pd.DataFrame, draws: int, bins: int) -> pd.Series:
    """A chi-squared p-value for each column of ranks. `bins` must divide `draws + 1`."""
    from scipy.stats import chisquare

    binned = table * bins // (draws + 1)
    return binned.apply(lambda column: chisquare(np.bincount(column, minlength=bins)).pvalue)
