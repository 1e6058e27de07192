"""The Gibbs sampler of the modified Li-Lee model, on plain arrays.

    y[male, x, t]   = a[male, x]   + B[x] k[t, 0] + b[x] k[t, term[x]] + e
    y[female, x, t] = a[female, x] + B[x] k[t, 0] + e

Term 0 is the common index; an age with `term[x] == 0` is stable and has b[x] = 0. The target is
the paper's posterior, but three of its steps are blocked, since one-at-a-time draws mix slowly:
a, B and b are drawn together; so are phi and its drift; and the indices are shifted against a.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pystmomo.disparity import kalman
from pystmomo.disparity.priors import DisparityPriors, conjugate
from pystmomo.errors import ConvergenceError
from pystmomo.results import Array

# Improper priors let a variance sink without end. This keeps such a chain finite, so that its
# collapse can be reported; it is far below any variance that data could support.
MIN_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Design:
    """The data and the structure of the model."""

    log_rates: Array  # (sex, age, year), NaN where left out
    term: Array  # (age,)
    autoregressive: bool  # whether the last term is
    year_group: Array  # (year,)
    priors: DisparityPriors | None

    @property
    def sizes(self) -> Array:
        """The number of ages that load on each term."""
        return np.append(len(self.term), np.bincount(self.term)[1:]).astype(float)


@dataclass
class State:
    """One value of every parameter, or with leading axes, many."""

    ax: Array  # (sex, age)
    common_bx: Array  # (age,)
    bx: Array  # (age,)
    kt: Array  # (year, term)
    drift: Array  # (term,)
    phi: Array  # (term,): 1 for a random walk
    sigma2: Array  # (term,)
    s2: Array  # (sex, year group)


def loadings(common_bx: Array, bx: Array, term: Array) -> Array:
    """How each series loads on each index, shaped (..., sex, age, term)."""
    z = np.zeros((*bx.shape[:-1], 2, len(term), term.max() + 1))
    z[..., 0, np.arange(len(term)), term] = bx
    z[..., 0] = common_bx[..., None, :]
    return z


class Sampler:
    """One chain. Each `draw_` method replaces part of `state` by a draw from its conditional."""

    def __init__(self, design: Design, rng: Generator) -> None:
        self.design, self.rng = design, rng
        self.prior = conjugate(design.priors, design.sizes)
        self.seen = (~np.isnan(design.log_rates)).astype(float)
        self.y = np.nan_to_num(design.log_rates)
        self.in_year_group = np.eye(design.year_group.max() + 1)[design.year_group]
        self.cells = self.seen.sum(axis=1) @ self.in_year_group
        self.in_band = np.eye(len(design.sizes))[design.term]
        self.in_band[:, 0] = 0
        self.state = self._dispersed_start()

    def _dispersed_start(self) -> State:
        """Values of a plausible size, scattered far more widely than the posterior."""
        rng, sizes, term = self.rng, self.design.sizes, self.design.term
        means = self.y.sum(axis=2) / self.seen.sum(axis=2)
        common, own = rng.gamma(2.0, size=(2, len(term)))
        phi = np.ones(len(sizes))
        if self.design.autoregressive:
            phi[-1] = rng.uniform()
        return State(
            ax=means + rng.normal(0, 0.2, means.shape),
            common_bx=common / common.sum(),
            bx=np.where(term > 0, own / np.bincount(term, own)[term], 0),
            kt=np.zeros((self.y.shape[2], len(sizes))),
            drift=sizes * rng.normal(0, 0.03, len(sizes)),
            phi=phi,
            sigma2=(sizes * 0.03 * rng.lognormal(0, 0.5, len(sizes))) ** 2,
            s2=(0.05 * rng.lognormal(0, 0.5, self.cells.shape)) ** 2,
        )

    def sweep(self) -> None:
        """Update every parameter once."""
        weights = self.seen / self.state.s2[:, None, self.design.year_group]
        self.draw_indices(weights)
        self.draw_age_effects(weights)
        self.draw_error_variances()
        self.draw_processes()

    def draw_indices(self, weights: Array) -> None:
        """Draw k by forward filtering and backward sampling, and then its level against a.

        Only the first year, where k = 0, tells the level of k from a. Adding c to every later k,
        (1 - phi) c to the drift and -Z c to a changes just the first year's residuals, the first
        shock (by phi c) and the priors. All are normal in c, and a translation has no Jacobian,
        so c has an exact normal conditional.
        """
        s, prior, n_years = self.state, self.prior, self.y.shape[2]
        z = loadings(s.common_bx, s.bx, self.design.term).reshape(-1, len(s.drift))
        deviations = (self.y - s.ax[:, :, None]).reshape(-1, n_years)
        information, score = kalman.collapse(deviations, weights.reshape(-1, n_years), z)
        factor, filtered = kalman.filter_forward(information, score, s.drift, s.phi, s.sigma2)
        s.kt = kalman.sample_backward(factor, filtered, self.rng.standard_normal(filtered.shape))

        pull = 1 - s.phi
        precision = information[0] + prior.ax_precision * (z.T @ z)
        precision += np.diag(s.phi**2 / s.sigma2 + pull**2 * prior.drift_precision)
        linear = prior.ax_precision * ((s.ax.ravel() - prior.ax_mean) @ z) - score[0]
        linear -= s.phi * (s.kt[1] - s.drift) / s.sigma2 + pull * s.drift * prior.drift_precision
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal(len(linear))
        shift = np.linalg.solve(precision, linear + noise)
        s.kt[1:] += shift
        s.drift = s.drift + pull * shift
        s.ax = s.ax - (z @ shift).reshape(s.ax.shape)

    def draw_age_effects(self, weights: Array) -> None:
        """Draw (B, b) with a integrated out, subject to their sums, and then a.

        Given k, each age is a weighted regression over its own observed cells. A draw v of the
        unconstrained normal, with covariance V, becomes an exact draw given C v = 1 on adding
        V C' (C V C')^-1 (1 - C v). The prior means of the loadings are equal within a sum, so
        they drop out.
        """
        s, prior, term = self.state, self.prior, self.design.term
        ages, banded = np.arange(len(term)), term > 0
        weighted = weights * self.y
        total = weights.sum(axis=2) + prior.ax_precision  # the precision of a
        level = (weighted.sum(axis=2) + prior.ax_precision * prior.ax_mean) / total
        sums = weights @ s.kt
        centre = sums / total[:, :, None]
        with_y = weighted @ s.kt - sums * level[:, :, None]
        with_common = weights @ (s.kt * s.kt[:, :1]) - sums * centre[:, :, :1]
        with_self = weights[0] @ s.kt**2 - sums[0] * centre[0]

        # Each age's precision is [[p, r], [r, q]]. A stable age gets a dummy b, set to 0 below.
        p = with_common[0, :, 0] + with_common[1, :, 0] + prior.bx_precision[0]
        q = with_self[ages, term] + prior.bx_precision[term]
        r = with_common[0, ages, term] * banded
        slope = r / q  # of B in the conditional mean of b, negated
        own_mean = with_y[0, ages, term] / q
        variance = 1 / (p - r * slope)
        first, second = self.rng.standard_normal((2, len(term)))
        common = variance * (with_y[0, :, 0] + with_y[1, :, 0] - r * own_mean)
        common += np.sqrt(variance) * first
        own = (own_mean - slope * common + second / np.sqrt(q)) * banded

        covariance = -slope * variance
        common_gain = self.in_band * covariance[:, None]  # V C', for B and then for b
        own_gain = self.in_band * (1 / q - slope * covariance)[:, None]
        common_gain[:, 0], own_gain[:, 0] = variance, covariance
        system, shortfall = self.in_band.T @ own_gain, 1 - own @ self.in_band
        system[0], shortfall[0] = common_gain.sum(axis=0), 1 - common.sum()
        multipliers = np.linalg.solve(system, shortfall)
        s.common_bx, s.bx = common + common_gain @ multipliers, own + own_gain @ multipliers

        s.ax = level - centre[:, :, 0] * s.common_bx
        s.ax[0] -= centre[0, ages, term] * s.bx
        s.ax += self.rng.standard_normal(total.shape) / np.sqrt(total)

    def draw_error_variances(self) -> None:
        """Draw s2 of each sex and year group: its squared residuals over a chi-squared."""
        s, prior = self.state, self.prior
        residuals = (
            self.y - s.ax[:, :, None] - loadings(s.common_bx, s.bx, self.design.term) @ s.kt.T
        )
        squares = (residuals * residuals * self.seen).sum(axis=1) @ self.in_year_group
        s2 = (squares + prior.error_squares) / self.rng.chisquare(self.cells + prior.error_df)
        s.s2 = np.maximum(s2, MIN_VARIANCE)

    def draw_processes(self) -> None:
        """Draw phi with its drift integrated out, then the drifts, then the shocks' variances."""
        s, prior = self.state, self.prior
        before, after = s.kt[:-1], s.kt[1:]
        n = len(after)
        worth = n + s.sigma2 * prior.drift_precision  # the drift's precision, times sigma2
        if self.design.autoregressive:
            x, y = before[:, -1], after[:, -1]
            centre = x.sum() / worth[-1]
            xx, xy = x @ (x - centre), y @ (x - centre)
            s.phi[-1] = unit_normal(xy / xx, np.sqrt(s.sigma2[-1] / xx), self.rng.uniform())
        steps = after - s.phi * before
        noise = self.rng.standard_normal(len(worth))
        s.drift = steps.sum(axis=0) / worth + np.sqrt(s.sigma2 / worth) * noise
        squares = ((steps - s.drift) ** 2).sum(axis=0) + prior.shock_squares
        sigma2 = squares / self.rng.chisquare(n + prior.shock_df, len(worth))
        s.sigma2 = np.maximum(sigma2, MIN_VARIANCE)


def unit_normal(mean: float, sd: float, p: float) -> float:
    """The `p` quantile of a normal truncated to (0, 1), accurate however far off its mean is."""
    from scipy.special import log_ndtr, ndtri_exp

    if mean < 0.5:  # mirror it, so that the interval lies in the lower tail, where logs are exact
        return 1 - unit_normal(1 - mean, sd, 1 - p)
    low, high = log_ndtr(-mean / sd), log_ndtr((1 - mean) / sd)
    quantile = mean + sd * ndtri_exp(high + np.log(p + (1 - p) * np.exp(low - high)))
    return float(min(max(quantile, 0.0), 1.0))


def run_chain(
    design: Design, rng: Generator, draws: int, burn_in: int, thin: int
) -> dict[str, Array]:
    """The fields of `State`, each with a first axis of `draws`."""
    sampler = Sampler(design, rng)
    current = vars(sampler.state)
    kept = {name: np.empty((draws, *value.shape)) for name, value in current.items()}
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
            for _ in range(burn_in):
                sampler.sweep()
            for draw in range(draws):
                for _ in range(thin):
                    sampler.sweep()
                for name, value in current.items():
                    kept[name][draw] = value
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        remedy = "priors='proper'" if design.priors is None else "narrower priors"
        raise ConvergenceError(
            "The sampler broke down: a variance collapsed, so that the data no longer tell the "
            f"indices apart. Use {remedy}, fewer groups or more data."
        ) from error
    return kept
