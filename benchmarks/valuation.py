"""Valuing many paths, against making their rates; one-year value at risk, against plain StMoMo."""

import numpy as np

import pystmomo as ps
from harness import peak_megabytes, report, rscript, seconds

PATHS = 100_000
WHOLE_RUN = f"""
import pystmomo as ps
fit = ps.LeeCarter().fit(ps.load_example("england_wales"), ages="55:89", engine="native")
ps.Annuity(65).value(ps.close_ages(fit.simulate({PATHS}, 56, seed=1)), 0.04)
"""


def make_rates(paths: ps.Scenarios) -> None:
    """Make every rate once, in blocks, and keep none."""
    for _ in paths.blocks(*np.indices(paths.grid.shape, sparse=True)):
        pass


def compare(name: str, product: ps.Annuity, valued: ps.Scenarios, made: ps.Scenarios) -> None:
    valuing = seconds(lambda: product.value(valued, 0.04))
    report(f"{name}, {PATHS:,} paths, s", valuing)
    report(
        "  its time / making the rates once", valuing / seconds(lambda: make_rates(made)), at_most=1
    )


def main() -> None:
    fit = ps.LeeCarter().fit(ps.load_example("england_wales"), ages="55:89", engine="native")
    annuity = ps.Annuity(65, 25)
    paths = fit.simulate(PATHS, 25, seed=1)
    compare("25-year annuity at 65", annuity, paths, paths)
    paths = fit.simulate(PATHS, 56, seed=1)
    # The closing counts against the valuation: the rates that it is compared with end at 89.
    compare("Whole-life annuity at 65, closed at 120", ps.Annuity(65), ps.close_ages(paths), paths)
    report(
        "Peak memory to fit, simulate, close and value them, MB",
        peak_megabytes(WHOLE_RUN),
        at_most=1000,
    )

    ours = seconds(
        lambda: ps.longevity_capital(
            fit, annuity, 0.04, "one_year", n=1000, seed=1, n_jobs=1, progress=False
        ),
        repeats=2,
    )
    theirs = float(rscript("valuation.R", 50).split()[-1])
    report("One-year value at risk, 1,000 native Lee-Carter refits, one core, s", ours)
    report("50 refits in plain StMoMo, s", theirs)
    report("Our time / StMoMo's", ours / theirs, at_most=1)


if __name__ == "__main__":
    main()
