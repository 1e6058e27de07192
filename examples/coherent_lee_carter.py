"""Coherent Lee-Carter: is it better to pool a country's sexes, or one sex across countries?

The paper has the United States and Canada (FOLDER/USA and CAN). Without a folder, French men and
women and the men of England and Wales stand in.
"""

import argparse
from pathlib import Path

import pandas as pd

import pystmomo as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="HMD files, a folder for each country")
parser.add_argument("--n", type=int, default=10_000, help="simulated paths")
args = parser.parse_args()


def show(title, table, digits=4):
    print(f"\n{title}\n{table.round(digits).to_string()}")


sexes, countries = ("male", "female"), ("USA", "CAN") if args.folder else ("France", "England")
if args.folder:
    whole = {
        f"{c} {sex}": ps.read_hmd(args.folder / c, sex=sex) for c in countries for sex in sexes
    }
else:
    whole = {f"France {sex}": ps.load_example("france", sex) for sex in sexes}
    whole["England male"] = ps.load_example("england_wales")
data = {name: each.select("65:99", "1970:2005").group_ages(5) for name, each in whole.items()}
show("Correlation of life expectancy at 65", ps.life_expectancy_correlation(whole, 65, "1970:2005"))

groupings = {
    "by sex": [[name for name in data if name.endswith(f" {sex}")] for sex in sexes],
    "by country": [[name for name in data if name.startswith(c)] for c in countries],
}
ranking = ps.compare_groupings(data, groupings, years="1970:2000", test="2001:2005", separate=True)
show("Fit to 1970-2000, and MAPE in 2001-2005", ranking.table)
show("By population", ranking.by_population[["group", "loglik", "mape"]])

# From here on: the first country's men, pooled in each way and alone, fitted to all the years.
men = f"{countries[0]} male"
pooled = {
    label: ps.CoherentLeeCarter().fit({name: data[name] for name in groups[0]})
    for label, groups in groupings.items()
}
alone = ps.LeeCarter().fit(data[men], engine="native")
bx = pd.DataFrame({label: fit.common_bx for label, fit in pooled.items()} | {"alone": alone.bx[1]})
kt = pd.DataFrame({label: fit.common_kt for label, fit in pooled.items()} | {"alone": alone.kt[1]})
ax = pd.DataFrame({label: fit.ax[men] for label, fit in pooled.items()} | {"alone": alone.ax})
show(f"Age parameters, {men}", pd.concat({"ax": ax, "bx": bx}, axis=1))
show("Period index", kt.iloc[::5])

paths = {label: fit.simulate(args.n, 60, seed=1)[men] for label, fit in pooled.items()}
paths["alone"] = alone.simulate(args.n, 60, seed=1)
rows = {}
for label, each in paths.items():
    # The value of a year's insurance without interest is the chance of dying within that year.
    draws = {f"q(65, {y})": ps.TermInsurance(65, 1).value(each, 0.0, year=y) for y in (2015, 2035)}
    # The paper gives no rate of interest, nor says how it goes on past age 99.
    draws["annuity"] = ps.Annuity(65).value(ps.close_ages(each), interest=0.04)
    for name, values in draws.items():
        low, median, high = values.quantile([0.025, 0.5, 0.975])
        rows[name, label] = {"2.5%": low, "median": median, "97.5%": high, "width": high - low}
intervals = pd.DataFrame(rows).T.sort_index()
show(f"95% intervals, {men}", intervals, 5)
