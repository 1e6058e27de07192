"""Zhao, Wang, Liu and Shen (2020): two least-squares fits of Li-Lee, against Lee-Carter.

The paper pools the males of mainland China, Hong Kong and Japan in 1994-2014. HMD has no mainland
China, so --countries names the folders to pool. Without a folder, the males of France and of
England and Wales in 1986-2006 stand in.
"""

import argparse
from pathlib import Path

import pandas as pd

import pystmomo as ps

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="HMD files, a folder for each country")
parser.add_argument(
    "--countries", nargs="+", help="default: those of CHN HKG JPN TWN in the folder"
)
args = parser.parse_args()


def show(title, table):
    print(f"\n{title}\n{table.round(2).to_string()}")


if args.folder:
    found = [code for code in ("CHN", "HKG", "JPN", "TWN") if (args.folder / code).is_dir()]
    whole = {code: ps.read_hmd(args.folder / code, sex="male") for code in args.countries or found}
else:
    whole = {name: ps.load_example(name) for name in ("france", "england_wales")}
last = min(2014, *(each.years[-1] for each in whole.values()))
first = 1994 if args.folder else last - 20
crude = {name: each.select("0:100", f"{first}:{last}") for name, each in whole.items()}
print(f"Males of {', '.join(crude)}, ages 0-100, {first}-{last}")

# The paper graduates only its noisiest population. Here all are, so each shows the effect.
graduated = {name: ps.graduate(each, adaptive="variation").data for name, each in crude.items()}
models = {"TSWLS": ps.LiLee("tswls"), "TSSVD": ps.LiLee("tssvd"), "LC": ps.ClassicalLeeCarter()}

# As in the paper's tables, the errors start a year after the data: six years, then fives.
starts = [first + 1, *range(first + 7, last + 1, 5)]
periods = [range(start, end) for start, end in zip(starts, [*starts[1:], last + 1], strict=True)]
fits, mape = {}, {}
for label, data in ("crude", crude), ("graduated", graduated):
    fits[label] = {name: model.fit(data) for name, model in models.items()}
    mape[label] = pd.concat({name: fit.mape(periods) for name, fit in fits[label].items()})
    show(f"MAPE of the fit to {label} rates (%)", 100 * mape[label])

# Their equation 24 starts from the rates of the last year.
forecasts = {
    name: fit.forecast(2050 - last, jump_off="actual") for name, fit in fits["graduated"].items()
}
at_30 = pd.DataFrame(
    {
        (name, population): 1000 * forecast.m.loc[30, list(range(2015, 2051, 5))]
        for name, each in forecasts.items()
        for population, forecast in each.items()
    }
).T
show("Central death rate at age 30, per thousand", at_30)

# Their case against separate fits is that one population's rates pass another's.
crossed = {name: each.crossings()["age"].nunique() for name, each in forecasts.items()}
show("Ages at which two populations cross by 2050", pd.Series(crossed))
