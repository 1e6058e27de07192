"""Native Poisson fits of several populations: against R's gnm, and as the populations multiply."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pystmomo as ps
from harness import data_folder, report, rscript, seconds

MODELS = [ps.CoherentLeeCarter(), ps.CommonAgeEffect(), ps.JointK(), ps.LiLee("poisson")]


def north_america(ages: str) -> dict[str, ps.MortalityData]:
    folder = data_folder() / "hmd"
    return {
        f"{country} {sex}": ps.read_hmd(folder / country, sex=sex).select(ages, "1970:2019")
        for country in ("USA", "CAN")
        for sex in ("male", "female")
    }


def against_gnm() -> None:
    data = north_america("55:89")
    print("Four populations of 35 ages by 50 years")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.csv"
        tables = [each.to_frame().assign(population=name) for name, each in data.items()]
        pd.concat(tables).to_csv(path, index=False)
        for model in MODELS:
            ours = seconds(partial(model.fit, data), repeats=10)
            bridged = seconds(partial(model.fit, data, engine="gnm"), repeats=2)
            plain, deviance = map(
                float, rscript("multi.R", path, type(model).__name__).split()[-2:]
            )
            report(f"{model.name}: native, ms", 1000 * ours)
            report(f"{model.name}: plain gnm / native", plain / ours, at_least=50)
            report(
                f"{model.name}: gnm from our starting values / native", bridged / ours, at_least=50
            )
            gap = abs(model.fit(data).full_deviance / deviance - 1)
            report(
                f"{model.name}: relative difference from plain gnm's deviance", gap, at_most=1e-6
            )


def scaling() -> None:
    """The many are Poisson samples of the four, so that both problems are equally hard."""
    real, rng = list(north_america("0:100").values()), np.random.default_rng(1)
    many = {
        str(i): ps.MortalityData(data.deaths * 0 + rng.poisson(data.deaths), data.exposures)
        for i, data in enumerate(real * 10)
    }
    few = dict(list(many.items())[:4])
    print("From 4 to 40 populations of 101 ages by 50 years; 10 would be linear")
    for model in MODELS:
        small, large = (seconds(partial(model.fit, data), repeats=5) for data in (few, many))
        report(f"{model.name}: 40 populations, s", large)
        report(f"{model.name}: time for 40 / time for 4", large / small, at_most=13)


if __name__ == "__main__":
    against_gnm()
    scaling()
