"""Data and models that the tests of single populations share."""

from functools import cache

import numpy as np
import pytest

import pystmomo as ps

ENGINES = ["native", pytest.param("stmomo", marks=pytest.mark.r)]


@cache
def england():
    return ps.load_example("england_wales")


@cache
def small():
    """A window that StMoMo fits in a few hundredths of a second."""
    return england().select(ages="70:84", years="1990:2011")


def changed(data, deaths=None, exposures=None):
    """`data` with some cells replaced. Keys are (age, year), and either may be a slice."""
    tables = [data.deaths, data.exposures]
    for table, cells in zip(tables, (deaths, exposures), strict=True):
        for key, value in cells or []:
            table.loc[key] = value
    return ps.MortalityData(*tables, data.exposure_type, data.name)


def standard_model(name, link):
    """The model that `model()` in tests/gapc/models.R builds under the same name."""
    return {
        "lc": lambda: ps.LeeCarter(link),
        "lc_first": lambda: ps.LeeCarter(link, "first"),
        "lc_last": lambda: ps.LeeCarter(link, "last"),
        "rh": lambda: ps.RenshawHaberman(link),
        "rh_free": lambda: ps.RenshawHaberman(link, cohort_age="free"),
        "rh_approx": lambda: ps.RenshawHaberman(link, approx_constraint=True),
        "apc": lambda: ps.APC(link),
        "cbd": lambda: ps.CBD(link),
        "m6": lambda: ps.M6(link),
        "m7": lambda: ps.M7(link),
        "m8": lambda: ps.M8(link, xc=89),
        "plat": lambda: ps.Plat(link),
        "plat_reduced": lambda: ps.Plat(link, reduced=True),
        "custom": lambda: ps.GAPC(
            link, True, ["constant", lambda x, ages: np.log(x / ages.mean())], None, centre_indices
        ),
    }[name]()


def centre_indices(p):
    level = p.kt.mean()
    p.ax, p.kt = p.ax + p.bx @ level, p.kt - level
    return p
