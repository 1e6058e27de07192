import io
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

from pystmomo.disparity import convergence
from pystmomo.disparity.diagnostics import diagnose

IN_R = """
size <- as.integer(commandArgs(TRUE))
draws <- array(scan(file("stdin"), quiet = TRUE), size)
for (i in seq_len(size[3])) {
  x <- matrix(draws[, , i], size[1])
  z <- apply(x, 2, function(chain) coda::geweke.diag(coda::mcmc(chain))$z)
  found <- c(posterior::ess_bulk(x), posterior::ess_tail(x), posterior::rhat(x))
  cat(format(c(found, z[which.max(abs(z))]), digits = 15), "\\n")
}
"""


def autoregression(phi, shape, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.r
@pytest.mark.parametrize("shape", [(4, 500), (1, 333), (3, 61)])
def test_against_posterior_and_coda(shape, tmp_path):
    plain = [autoregression(phi, shape, seed) for seed, phi in enumerate([0, 0.6, 0.97, -0.5, 1])]
    apart = np.arange(shape[0])[:, None]
    draws = np.array(
        [*plain, np.exp(plain[1]), plain[1] + apart, plain[0] * (1 + apart), plain[1].round(1)]
    )
    (tmp_path / "diagnose.R").write_text(IN_R)
    command = ["Rscript", "--vanilla", tmp_path / "diagnose.R", *map(str, draws.shape[::-1])]
    numbers = "\n".join(map(repr, draws.ravel().tolist()))
    printed = subprocess.run(command, input=numbers, capture_output=True, text=True, check=True)
    expected = np.loadtxt(io.StringIO(printed.stdout))
    np.testing.assert_allclose(diagnose(draws), expected, rtol=1e-8)  # the same sums, reordered


def test_effective_size_of_an_autoregression():
    ess = diagnose(autoregression(0.8, (1, 4, 20_000)))[0, 0]
    assert ess == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)  # its sampling error is about 3%


def test_each_rule_names_its_parameter():
    good, scale, early = np.random.default_rng(1).normal(size=(3, 4, 1000))
    scale[0] *= 3
    early[0, :100] += 0.9
    draws = {"good": good, "constant": 1 + 0 * good, "scale": scale, "early": early}
    draws["slow"] = autoregression(0.9, good.shape)
    table = convergence.summarise(np.stack(list(draws.values()), axis=-1), list(draws))
    assert convergence.problems(table.loc[["good", "constant"]], 4, ()) == ()
    for name, rule in ("scale", "R-hat"), ("early", "Geweke"), ("slow", "effective sample"):
        (message,) = convergence.problems(table.loc[["good", name]], 4, ())
        assert rule in message and f"worst: {name}" in message
