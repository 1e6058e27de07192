"""Simulation-based calibration of BayesianLiLee's sampler under proper priors.

Every data set is simulated. The ranks of the true values among the posterior draws should be
uniform, for every parameter and for the log-likelihood. It takes about five minutes of CPU.
"""

from __future__ import annotations

from functools import partial

import pandas as pd

from harness import report
from pystmomo import DisparityPriors, parallel
from support import calibration

DATA_SETS = 500
CHAIN = {"draws": 99, "burn_in": 150, "thin": 8}
EXPERIMENTS = [
    calibration.four_groups(
        20, 25, DisparityPriors(bx_sd=0.5, drift_sd=0.02, shock_sd=0.03, shock_df=8, error_df=8)
    ),
    # Errors with few degrees of freedom, so that the three kinds of year differ widely.
    calibration.china_like(
        61,
        DisparityPriors(
            bx_sd=0.5, drift_sd=0.02, shock_sd=0.02, shock_df=8, error_sd=0.08, error_df=3
        ),
    ),
]


def main():
    for experiment in EXPERIMENTS:
        tasks = [(experiment, seed) for seed in range(DATA_SETS)]
        work = partial(calibration.ranks, **CHAIN)
        table = pd.DataFrame(parallel.run(work, tasks, n_jobs=-1, progress=None, label="Data sets"))
        p_values = calibration.uniformity(table, CHAIN["draws"], bins=10)
        print(f"{experiment.name}: {DATA_SETS} data sets, {len(p_values)} quantities")
        smallest = min(1, p_values.min() * len(p_values))
        name = f"  Least p-value of uniform ranks, after Bonferroni ({p_values.idxmin()})"
        report(name, smallest, at_least=0.01)
        report("  P-value of the log-likelihood's ranks", p_values["loglik"], at_least=0.01)
        report("  Share of p-values below 0.05", (p_values < 0.05).mean())
        for level, tail in (50, 25), (90, 5):
            covered = ((table >= tail) & (table < 100 - tail)).to_numpy().mean()
            report(f"  Share of true values inside the {level}% interval", covered)


if __name__ == "__main__":
    main()
