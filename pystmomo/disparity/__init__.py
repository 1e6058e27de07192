"""Gender disparity in mortality trends: a test at each age, and a Bayesian model of it."""

from pystmomo.disparity.model import BayesianLiLee
from pystmomo.disparity.posterior import BayesianLiLeeFit
from pystmomo.disparity.priors import DisparityPriors
from pystmomo.disparity.procedure import disparity_test
from pystmomo.disparity.verdicts import DisparityTest

__all__ = [
    "BayesianLiLee",
    "BayesianLiLeeFit",
    "DisparityPriors",
    "DisparityTest",
    "disparity_test",
]
