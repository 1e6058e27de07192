"""Li, Zhou, Zhu and Chan (2023): gender disparity in mortality, and gender-neutral pricing.

The paper's main population is Japan in 1981-2018 (FOLDER/JPN). Without a folder, France in
1969-2006 stands in, with the age groups that its own test suggests.
"""

import argparse
from pathlib import Path

import pandas as pd

import pystmomo as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="HMD files, a folder for each country")
parser.add_argument("--n", type=int, default=5000, help="draws a chain, and simulated paths")
args = parser.parse_args()


def show(title, table, digits=3):
    print(f"\n{title}\n{table.round(digits).to_string()}")


male, female = (
    ps.read_hmd(args.folder / "JPN", sex=sex) if args.folder else ps.load_example("france", sex)
    for sex in ("male", "female")
)
window = {"ages": "30:90", "years": "1981:2018" if args.folder else "1969:2006"}

test = ps.disparity_test(male, female, **window)
print(test.summary())

japan = {"widening": "61:90", "narrowing": "41:60", "autoregressive": "30:40"}  # their Table 1
model = ps.BayesianLiLee(japan if args.folder else test.groups())
fit = model.fit(male, female, **window, draws=args.n, seed=1)
print(fit.overview())
posterior = fit.summary().filter(regex="^(drift|phi)", axis=0)[["mean", "sd", "ess", "r_hat"]]
show("Posterior", posterior)

paths = fit.simulate(args.n, horizon=50, seed=2)
ends = paths["male"].years[[0, -1]]
ratio = (paths["male"].quantile(0.5) / paths["female"].quantile(0.5)).loc[[35, 55, 75], ends]
show("Median male rate over median female rate", ratio)
expectancy = {
    (age, sex): {year: ps.life_expectancy(each, age, year, term=91 - age).mean() for year in ends}
    for age in (30, 60)
    for sex, each in paths.items()
}
show("Period life expectancy, counted up to age 91", pd.DataFrame(expectancy).T, 2)

products = {
    f"{label} {number}": kind(age, term)
    for label, kind in (("Insurance", ps.TermInsurance), ("Annuity", ps.Annuity))
    for number, (age, term) in enumerate([(30, 10), (40, 20), (60, 30)], 1)
}
net = {}
for label, disparity in ("with disparity", True), ("without", False):
    futures = fit.simulate(args.n, horizon=30, seed=2, disparity=disparity)
    priced = ps.unisex_pricing(futures, products, interest=0.03, male_share=[0.25, 0.5, 0.75])
    show(f"Gender-neutral premiums, {label}", priced.premiums, 4)
    net[label] = 100 * priced.summary()[["mean", "2.5%", "97.5%"]]
show("Net liability (% of the premium), by share of men", pd.concat(net, axis=1), 2)
