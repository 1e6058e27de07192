"""Scores of point forecasts and of simulated distributions, cell by cell."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pystmomo.results import Array

LOSSES = ("mape", "smape", "mae", "mse", "rmse", "crps")
SHARES = ("mape", "smape", "coverage")
MEASURES = ("mape", "smape", "mae", "mse", "rmse", "coverage", "width", "crps")


def crps(ordered: Array, observed: Array) -> Array:
    """The continuous ranked probability score of draws that are sorted along the last axis.

    It is E|X - y| - E|X - X'| / 2 under their empirical distribution (Gneiting and Raftery 2007).
    """
    n = ordered.shape[-1]
    half_spread = ordered @ (2 * np.arange(1, n + 1) - n - 1) / n**2
    return np.asarray(np.abs(ordered - observed[..., None]).mean(axis=-1) - half_spread)


def average(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The mean of each measure within `keys`; NaN where any cell lacks it.

    Passing over such cells would score the models on different ones. Only the MAPE does so, for
    cells without deaths, which are the same for every model.
    """
    observed, forecast = cells["observed"], cells["forecast"]
    error = (forecast - observed).abs()
    inside = (cells["lower"] <= observed) & (observed <= cells["upper"])
    each = cells[keys].assign(
        mape=error / observed.where(observed > 0),
        smape=2 * error / (forecast + observed),
        mae=error,
        mse=error**2,
        coverage=inside.astype(float).where(cells["lower"].notna()),
        width=cells["upper"] - cells["lower"],
        crps=cells["crps"],
    )
    gaps = each.drop(columns=keys).isna().assign(mape=forecast.isna())
    means = each.groupby(keys, sort=False).mean()
    means = means.mask(gaps.groupby([cells[key] for key in keys], sort=False).any().to_numpy())
    return means.assign(rmse=np.sqrt(means["mse"]))[list(MEASURES)]
