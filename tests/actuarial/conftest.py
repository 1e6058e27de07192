import numpy as np
import pandas as pd
import pytest

import pystmomo as ps
from pystmomo.projection.basis import Basis
from pystmomo.projection.predictor import StoredRates


@pytest.fixture(scope="session")
def table():
    """Make a RateTable from a number, or from a function of age and year."""

    def make(rate, ages=range(60, 91), years=range(2020, 2081), **options):
        x, t = np.meshgrid(ages, years, indexing="ij")
        values = rate(x, t) if callable(rate) else np.full(x.shape, rate)
        return ps.RateTable(pd.DataFrame(values, ages, years), **options)

    return make


@pytest.fixture(scope="session")
def scaled():
    """Make Scenarios whose paths are a table's rates times some factors."""

    def make(rates, factors):
        source = StoredRates(np.asarray(factors)[:, None, None] * rates.values)
        return ps.Scenarios(rates.grid, source, rates.scale, rates.scale, Basis())

    return make


@pytest.fixture(scope="session")
def england():
    return ps.load_example("england_wales")


@pytest.fixture(scope="session")
def fit(england):
    return ps.LeeCarter().fit(england, ages="55:89", engine="native")


@pytest.fixture(scope="session")
def french_fits():
    window = {"ages": "30:89", "years": "1975:2006", "engine": "native"}
    return {
        sex: ps.LeeCarter().fit(ps.load_example("france", sex), **window)
        for sex in ("male", "female")
    }
