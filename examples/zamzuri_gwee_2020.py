"""Zamzuri and Gwee (2020): six models, forecasts with parameter risk, and an annuity book's ruin.

The paper's population is Taiwan (FOLDER/TWN). Without a folder, France stands in.
"""

import argparse
from pathlib import Path

import pandas as pd

import pystmomo as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="HMD files, a folder for each country")
parser.add_argument("--n", type=int, default=5000, help="rounds of resampling")
parser.add_argument("--jobs", type=int, default=-1, help="workers")
args = parser.parse_args()


def show(title, table, digits=4):
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


data = {}
for sex in "male", "female":
    whole = (
        ps.read_hmd(args.folder / "TWN", sex=sex) if args.folder else ps.load_example("france", sex)
    )
    data[sex] = whole.select("55:89", f"1970:{min(whole.years[-1], 2014)}")

models = {"LC": ps.LeeCarter(), "RH": ps.RenshawHaberman(), "APC": ps.APC()}
models |= {"CBD": ps.CBD("log"), "HRa": ps.M6("log"), "HRb": ps.M7("log")}
clips = {name: {"clip": 0 if name in ("LC", "CBD") else 3} for name in models}
by_aic = {"period": ps.AutoARIMA(criterion="aic"), "engine": "native"}

# Likelihoods are comparable only on the same cells, so here every model is clipped.
ranking = ps.compare(models, data, years="1970:2000", clip=3, by_population=True, **by_aic)
show("Fit to 1970-2000", ranking[["aic", "bic", "aic_rank", "bic_rank", "converged"]], 0)
show("Implausible projections", ranking.loc[ranking["implausible"] != "", ["implausible"]])

# Each round resamples the deaths, refits, chooses its own ARIMA orders and simulates one path.
rounds = {"bootstrap": args.n, "point": "mean", "n_jobs": args.jobs}
split = {"train": "1970:2000", "options": clips, "n": args.n, "seed": 1, **by_aic}
tests = {"direct": ps.backtest(models, data, **split)}
tests["simulated"] = ps.backtest(models, data, **split, **rounds)
print(tests["simulated"].summary())
errors = {}
for scale in "m", "q":
    scores = {label: getattr(test, scale).by("population") for label, test in tests.items()}
    errors[scale] = pd.concat(scores, axis=1).swaplevel(axis=1)[["mape", "mae", "mse", "width"]]
    show(f"Errors in {scale} after 2000, and the width of 95% intervals", errors[scale], 7)

# The paper goes on with APC, fitted to all the years.
horizon, paths = 2045 - data["male"].years[-1], {}
for seed, (sex, each) in enumerate(data.items()):
    bootstrap = ps.APC().fit(each, clip=3, engine="native").bootstrap(args.n, seed=seed)
    paths[sex] = bootstrap.simulate(1, horizon, seed=seed, n_jobs=args.jobs, **by_aic)
q = pd.concat({sex: each.q.mean().loc[[55, 65, 70, 89]] for sex, each in paths.items()})
show("Mean q under APC", q[[2015, 2016, 2017, 2043, 2044, 2045]], 6)

# Table 6: men aged 60 and 65, then women aged 60 and 65, in units of 1,250 lives.
mixes = [(0, 4, 0, 4), (0, 6, 0, 2), (0, 2, 0, 6), (2, 2, 2, 2)]
mixes += [(1, 3, 1, 3), (3, 1, 3, 1), (1, 3, 3, 1), (3, 1, 1, 3)]
lives = pd.DataFrame({"sex": ["male"] * 2 + ["female"] * 2, "age": [60, 65] * 2, "amount": 1.0})
rows = {}
for name, model in models.items():
    fits = {sex: model.fit(each, engine="native", **clips[name]) for sex, each in data.items()}
    if not all(fit.converged for fit in fits.values()):
        print(f"{name} did not converge on all the years, so it prices nothing.")
        continue
    pricing = {sex: fit.forecast(horizon, **by_aic) for sex, fit in fits.items()}
    for number, mix in enumerate(mixes, 1):
        book = ps.Portfolio(lives.assign(count=[1250 * each for each in mix]), term=25)
        result = ps.ruin(book, pricing, paths, interest=0.04, year=2019, seed=number)
        rows[name, number] = {"probability": result.probability, "severity": result.severity}
ruin = pd.DataFrame(rows).T.rename_axis(["priced by", "portfolio"]).unstack("priced by")
show("Probability of ruin when lives follow APC", ruin["probability"])
show("Mean deficit, given ruin", ruin["severity"], 0)
