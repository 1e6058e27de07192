import numpy as np
import pandas as pd
import pytest

import pystmomo as ps


@pytest.fixture(scope="session")
def europe():
    """Three embedded populations, small enough for gnm."""
    people = {sex: ps.load_example("france", sex) for sex in ("male", "female")}
    people["english"] = ps.load_example("england_wales")
    return {name: data.select("65:76", "1981:2005") for name, data in people.items()}


@pytest.fixture(scope="session")
def populations_with():
    """Makes populations "p0", "p1", ... from log rates shaped (population, age, year)."""

    def make(log_rates, exposure=1e6, seed=None):
        deaths = exposure * np.exp(log_rates)
        if seed is not None:
            deaths = np.random.default_rng(seed).poisson(deaths).astype(float)
        ages, years = 60 + np.arange(deaths.shape[1]), 1950 + np.arange(deaths.shape[2])
        tables = [pd.DataFrame(each, ages, years) for each in deaths]
        return {f"p{i}": ps.MortalityData(d, d * 0 + exposure) for i, d in enumerate(tables)}

    return make


@pytest.fixture(scope="session")
def truth():
    """Li-Lee parameters of three populations that meet the constraints; each k is an AR(1)."""
    rng, x = np.random.default_rng(5), np.linspace(0, 1, 15)
    common_kt = np.cumsum(rng.normal(-0.3, 0.25, 70))
    kt = np.zeros((3, 70))
    shocks = rng.multivariate_normal([0, 0, 0], 0.03 * (np.eye(3) + 1), 70).T
    for t in range(1, 70):
        kt[:, t] = 0.7 * kt[:, t - 1] + shocks[:, t]
    bx = np.array([1 + x, 2 - 3 * x, 1 + np.sin(6 * x)])
    return {
        "ax": -4.5 + 1.5 * x + np.array([[0], [0.3], [-0.3]]),
        "common_bx": (1.5 - x) / (1.5 - x).sum(),
        "common_kt": common_kt - common_kt.mean(),
        "bx": bx / bx.sum(axis=1, keepdims=True),
        "kt": kt - kt.mean(axis=1, keepdims=True),
    }


@pytest.fixture(scope="session")
def li_lee_rates(truth):
    common = np.outer(truth["common_bx"], truth["common_kt"])
    return truth["ax"][:, :, None] + common + truth["bx"][:, :, None] * truth["kt"][:, None]


@pytest.fixture(scope="session")
def coherent(populations_with, li_lee_rates):
    """Deaths drawn from those parameters."""
    return populations_with(li_lee_rates, 1e7, seed=1)
