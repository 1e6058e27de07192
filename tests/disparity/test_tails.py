import numpy as np
import pytest
from scipy import integrate, special, stats

from pystmomo.disparity import tails


@pytest.mark.parametrize("x", [0.01, 1, 6, 30, 150])
@pytest.mark.parametrize("df", [1, 6, 40])
def test_equal_weights_give_chi_squared_even_in_the_far_tail(x, df):
    # The quadrature's step allows about ten digits.
    assert tails.upper_tail(np.ones(df), x) == pytest.approx(stats.chi2.sf(x, df), rel=1e-7)


@pytest.mark.parametrize("ratio", [0.05, 1, 20])
def test_weights_of_both_signs_give_the_f_distribution(ratio):
    weights = np.append(np.full(3, 1 / 3), np.full(4, -ratio / 4))
    assert tails.upper_tail(weights, 0) == pytest.approx(stats.f.sf(ratio, 3, 4), rel=1e-7)


@pytest.mark.parametrize(
    ("trend", "critical"),
    [("c", [0.347, 0.463, 0.574, 0.739]), ("ct", [0.119, 0.146, 0.176, 0.216])],
)
def test_kpss_agrees_with_the_published_table(trend, critical):
    found = [tails.kpss_p_value(value, trend) for value in critical]
    # Kwiatkowski et al. (1992) simulated the table, with errors of a few percent in p.
    np.testing.assert_allclose(found, [0.1, 0.05, 0.025, 0.01], rtol=0.05)


@pytest.mark.parametrize("x", [0.03, 0.2, 1.0, 2.5])
def test_level_kpss_is_anderson_and_darlings_series(x):
    j = np.arange(20)
    q = (4 * j + 1) ** 2 / (16 * x)
    terms = np.abs(special.binom(-0.5, j)) * np.sqrt(4 * j + 1) * np.exp(-q) * special.kv(0.25, q)
    expected = 1 - terms.sum() / (np.pi * np.sqrt(x))
    assert tails.kpss_p_value(x, "c") == pytest.approx(expected, rel=1e-5)  # the series is cut


def test_durbin_watson_in_a_long_series_agrees_with_imhofs_integral():
    n = 150
    statistic, p_value = tails.durbin_watson(np.random.default_rng(1).normal(size=n))
    differences = np.diff(np.eye(n), axis=0)
    weights = statistic - np.linalg.eigvalsh(differences @ differences.T)

    def height(u):
        size = np.exp(-np.log1p((weights * u) ** 2).sum() / 4)
        return np.sin(np.arctan(weights * u).sum() / 2) * size / u

    expected = 0.5 + integrate.quad(height, 0, np.inf)[0] / np.pi
    assert p_value == pytest.approx(expected, abs=1e-8)  # quad's own tolerance


def test_durbin_watson_p_values_are_uniform_under_white_noise():
    rng = np.random.default_rng(1)
    p_values = [tails.durbin_watson(rng.normal(size=9))[1] for _ in range(600)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
