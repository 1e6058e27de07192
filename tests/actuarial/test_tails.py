import numpy as np
import pytest

from pystmomo.actuarial import tails


def test_definitions_on_a_known_sample():
    values = np.random.default_rng(1).permutation(np.arange(1.0, 1001))
    assert tails.value_at_risk(values, 0.995)[0] == 995
    assert tails.value_at_risk(values, 0.9951)[0] == 996
    assert tails.expected_shortfall(values, 0.995)[0] == pytest.approx(998)


@pytest.mark.parametrize("run", [1, 20])
@pytest.mark.parametrize("figure", [tails.value_at_risk, tails.expected_shortfall])
def test_errors_match_the_spread_over_repeated_samples(figure, run):
    rng = np.random.default_rng(2)
    samples = rng.normal(size=(200, 4000 // run)).repeat(run, axis=1) + rng.normal(size=(200, 4000))
    estimates, errors = np.array([figure(sample, 0.98, run) for sample in samples]).T
    # A spread over 200 samples is known to 5%. Ignoring the runs would be out by about half.
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.2)
