import numpy as np
import pandas as pd
import pytest

import pystmomo as ps
from support.calibration import CHINA_LIKE


@pytest.fixture(scope="session")
def japan(data_dir):
    folder = data_dir / "hmd" / "JPN"
    return [ps.read_hmd(folder, sex=sex).select("30:90", "1981:2018") for sex in ("male", "female")]


@pytest.fixture(scope="session")
def france():
    return [
        ps.load_example("france", sex=s).select("50:89", "1960:2006") for s in ("male", "female")
    ]


@pytest.fixture(scope="session")
def with_gap():
    """Makes a simulated pair whose gap in log rates is a given array, from age 60 and from 1981."""

    def make(gap):
        ages, years = 60 + np.arange(gap.shape[0]), 1981 + np.arange(gap.shape[1])
        exposures = pd.DataFrame(1e5, ages, years)
        return [ps.MortalityData(exposures * 0.01 * np.exp(each), exposures) for each in (gap, 0)]

    return make


@pytest.fixture(scope="session")
def china_like():
    """Simulated Poisson deaths in censuses and in 1% and 0.1% samples, with missing years.

    Ages 30-59 widen. Returns the males, the females and the true log rates.
    """
    rng = np.random.default_rng(5)
    ages = np.arange(30, 91)
    common, own = (np.append(0, rng.normal(*step, 33).cumsum()) for step in [(-1.2, 1), (0.5, 0.5)])
    female = (-7.3 + 0.09 * (ages - 30))[:, None] + common / 61
    truth = np.array([female + 0.3 + np.outer(ages < 60, own / 30), female])
    people = 1e7 * np.exp(-0.07 * (ages - 30))
    shares = zip(CHINA_LIKE.values(), (1, 0.01, 0.001), strict=True)
    exposures = pd.DataFrame({y: people * share for held, share in shares for y in held}, ages)
    columns = exposures.columns.to_numpy() - 1981
    deaths = [rng.poisson(exposures * np.exp(each[:, columns])) + 0 * exposures for each in truth]
    deaths[0].loc[88:90, 1997] = np.nan
    names = "Simulated males", "Simulated females"
    pair = [ps.MortalityData(d, exposures, name=n) for d, n in zip(deaths, names, strict=True)]
    return *pair, truth
