"""Shim, Kim and Choi (2022): seven models by BIC, robustness, back-test and value at risk.

The paper has Korea, Japan, Hong Kong and Taiwan (FOLDER/KOR, JPN, HKG and TWN); those with data for
2003-2017 are used. Without a folder, France in 1992-2006 stands in.
"""

import argparse
from pathlib import Path

import pandas as pd

import pystmomo as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="HMD files, a folder for each country")
parser.add_argument("--n", type=int, default=10_000, help="simulated paths")
args = parser.parse_args()


def show(title, table, digits=3):
    print(f"\n{title}\n{table.round(digits).to_string()}")


last, females, males = 2017 if args.folder else 2006, {}, {}
for sex, data in ("female", females), ("male", males):
    for code in "KOR", "JPN", "HKG", "TWN":
        if args.folder and (args.folder / code).is_dir():
            whole = ps.read_hmd(args.folder / code, sex=sex)
            if {last - 14, last} <= set(whole.years):
                data[code] = whole
    if not args.folder:
        data["France"] = ps.load_example("france", sex)
print("Populations:", ", ".join(females))
ages, years, longer = "60:100", f"{last - 14}:{last}", f"{last - 27}:{last}"

# The paper does not give M8's xc. At the oldest age, cohort effects fade out as lives age.
models = {"LC": ps.LeeCarter(), "RH": ps.RenshawHaberman(), "APC": ps.APC(), "M5": ps.CBD("log")}
models |= {"M7": ps.M7("log"), "M8": ps.M8("log", xc=100), "Plat": ps.Plat()}
settings = {"clip": 3, "engine": "native", "period": ps.AutoARIMA()}

ranking = ps.compare(models, females, ages, years, by_population=True, **settings)
show("BIC, females", ranking["bic"].where(ranking["converged"]).unstack("population"), 0)
show("Mean rank", ps.comparison_totals(ranking)[["mean_bic_rank", "plausible", "reason"]])

moves = {}
for code, each in females.items():
    if last - 27 in each.years:  # Korea's series is too short
        for name, model in models.items():
            result = ps.robustness(model, each, ages, windows=[longer, years], **settings)
            both_fit = (result.table["reason"] == "").all()
            change = result.table[["parameter_change", "forecast_change"]].iloc[1]
            moves[code, name] = change if both_fit else change * float("nan")
moves = pd.DataFrame(moves).T
show(f"Relative change from the window {longer} to {years}", moves)

split = {"train": f"{last - 14}:{last - 3}", "test": f"{last - 2}:{last}"}
test = ps.backtest(models, females, ages, scale="q", n=args.n, seed=1, **split, **settings)
errors = test.by("population")
show("RMSE of q, per thousand", 1000 * errors["rmse"].unstack("population"))
show("SMAPE of q (%)", 100 * errors["smape"].unstack("population"))
show("Mean rank", test.ranks[["rmse", "smape"]].join(test.scores["reason"]))

# A man of 60 is paid 1 at the end of each year up to age 100.
annuity, interest, rows = ps.Annuity(60, term=40), ps.Interest(0.04, compounding="continuous"), {}
for code, each in males.items():
    for name, model in models.items():
        fit = model.fit(each, ages, years, clip=3, engine="native")
        if fit.converged:
            risk = ps.longevity_capital(
                fit, annuity, interest, n=args.n, seed=1, period=ps.AutoARIMA()
            )
            rows[code, name] = {"value": risk.best_estimate, "VaR ratio (%)": 100 * risk.ratio}
capital = pd.DataFrame(rows).T
show("Annuity value, and its 99.5% value at risk over that value, less one", capital)
