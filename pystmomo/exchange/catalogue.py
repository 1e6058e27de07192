"""The classes that a saved file may hold, and how those of older files are brought up to date.

A name here is part of the format for good, so a class may move or be renamed without harm. To
add, drop, rename or reinterpret a field, append a step to `MIGRATIONS`, which raises the format's
version, and keep a small file of the new version beside the older ones in the tests.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from pystmomo import actuarial, data, disparity, gapc, multi, projection, validation
from pystmomo.actuarial.closing import ClosedRates
from pystmomo.data.grid import Grid
from pystmomo.disparity.panel import Panel
from pystmomo.disparity.parameters import Layout
from pystmomo.disparity.predictive import NoisyRates
from pystmomo.exchange.import_projections import ImportedRates
from pystmomo.gapc.cells import Cells, Weighting
from pystmomo.gapc.engine import Estimate, Replicates
from pystmomo.gapc.parameters import Coefficients
from pystmomo.graduation.result import Graduation
from pystmomo.multi.models import SeparateLeeCarter
from pystmomo.multi.parameters import MultiCoefficients
from pystmomo.projection.basis import Basis, FittedIndex
from pystmomo.projection.predictor import Predictor, StoredRates
from pystmomo.validation.crosscheck.table import Row

Fields = dict[str, Any]

SAVED: dict[str, type] = {
    "grid": Grid,
    "mortality data": data.MortalityData,
    "rate table": data.RateTable,
    # Single populations
    "Lee-Carter": gapc.LeeCarter,
    "Renshaw-Haberman": gapc.RenshawHaberman,
    "APC": gapc.APC,
    "CBD": gapc.CBD,
    "M6": gapc.M6,
    "M7": gapc.M7,
    "M8": gapc.M8,
    "Plat": gapc.Plat,
    "custom GAPC": gapc.GAPC,
    "classical Lee-Carter": multi.ClassicalLeeCarter,
    "weighting": Weighting,
    "cells": Cells,
    "coefficients": Coefficients,
    "estimate": Estimate,
    "fit": gapc.Fit,
    "replicates": Replicates,
    "bootstrap": gapc.Bootstrap,
    # Projections
    "random walk": projection.RandomWalk,
    "ARIMA": projection.ARIMA,
    "automatic ARIMA": projection.AutoARIMA,
    "fitted index": FittedIndex,
    "basis": Basis,
    "predictor": Predictor,
    "stored rates": StoredRates,
    "imported rates": ImportedRates,
    "closed rates": ClosedRates,
    "noisy rates": NoisyRates,
    "forecast": projection.Forecast,
    "scenarios": projection.Scenarios,
    # Several populations
    "Li-Lee": multi.LiLee,
    "coherent Lee-Carter": multi.CoherentLeeCarter,
    "common age effect": multi.CommonAgeEffect,
    "joint k": multi.JointK,
    "separate Lee-Carter": SeparateLeeCarter,
    "multi-population parameters": MultiCoefficients,
    "multi-population fit": multi.MultiFit,
    "multi-population bootstrap": multi.MultiBootstrap,
    "projections": multi.Projections,
    # Gender disparity
    "panel": Panel,
    "disparity test": disparity.DisparityTest,
    "disparity priors": disparity.DisparityPriors,
    "Bayesian Li-Lee": disparity.BayesianLiLee,
    "posterior layout": Layout,
    "posterior": disparity.BayesianLiLeeFit,
    # Graduation, valuation and validation
    "graduation": Graduation,
    "interest": actuarial.Interest,
    "annuity": actuarial.Annuity,
    "term insurance": actuarial.TermInsurance,
    "portfolio": actuarial.Portfolio,
    "capital": actuarial.Capital,
    "ruin": actuarial.Ruin,
    "unisex pricing": actuarial.UnisexPricing,
    "cross-check row": Row,
    "cross-check": validation.CrossCheck,
    "grouping comparison": validation.GroupingComparison,
    "back-test": validation.Backtest,
    "robustness": validation.Robustness,
}

#: Step `i`, from zero, takes the name and fields of each record from version `i + 1` to the next.
MIGRATIONS: list[Callable[[str, Fields], tuple[str, Fields]]] = []


class UnknownTypeError(Exception):
    """A record's type is not in `SAVED`."""


def version() -> int:
    """The version of the format that is written."""
    return 1 + len(MIGRATIONS)


def fields_of(kind: Any) -> tuple[str, ...]:
    """The names of what is saved of a dataclass, a named tuple or a kind of dict."""
    if issubclass(kind, dict):
        return ("entries",)
    if issubclass(kind, tuple):
        return tuple(kind._fields)
    return tuple(field.name for field in dataclasses.fields(kind))


def current(name: str, fields: Fields, written_in: int) -> tuple[type, Fields]:
    """The class of a record from a file of version `written_in`, and its fields as they now are."""
    for step in MIGRATIONS[written_in - 1 :]:
        name, fields = step(name, fields)
    if name not in SAVED:
        raise UnknownTypeError(repr(name))
    expected = fields_of(SAVED[name])
    if odd := set(expected) ^ set(fields):
        raise ValueError(f"its {name} lacks, or should not have, {', '.join(sorted(odd))}")
    return SAVED[name], {field: fields[field] for field in expected}
