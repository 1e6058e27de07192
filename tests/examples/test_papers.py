"""Each example, at a small size: on the embedded data, and on the paper's own populations."""

import ast
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pystmomo as ps

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

# Short chains, and data that are not coherent, are rightly warned of.
pytestmark = pytest.mark.filterwarnings("ignore::pystmomo.errors.ConvergenceWarning")


@pytest.fixture
def run(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_short_listed_and_public(script):
    source = script.read_text()
    nodes = list(ast.walk(ast.parse(source)))
    assert len(source.splitlines()) <= 85 and script.name in (EXAMPLES / "README.md").read_text()
    assert not [n.attr for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]
    assert "from pystmomo" not in source and "import pystmomo." not in source


def test_zamzuri_on_france(run):
    found = run("zamzuri_gwee_2020", "--n", 2, "--jobs", 1)
    assert (found["errors"]["m"].loc["APC", ("mape", "direct")] < 0.1).all()
    assert (found["q"][2045] < found["q"][2015]).all()
    assert found["ruin"]["probability"].shape[0] == 8


def test_zamzuri_on_taiwan(run, data_dir):
    found = run("zamzuri_gwee_2020", data_dir / "hmd", "--n", 20, "--jobs", 1)
    assert found["ranking"].loc[("HRb", "female"), "aic"] == pytest.approx(10976, abs=1)  # StMoMo
    flagged = found["ranking"]["implausible"].str.contains("upward")
    assert flagged["HRb"].all() and not flagged["APC"].any()  # as in their Figure 1
    # Their Tables 4 and 5, from four more years of data.
    assert_allclose(
        found["q"].loc[[("male", 65), ("female", 65)], 2015], [0.015104, 0.006881], rtol=0.12
    )
    ruin = found["ruin"]["probability"]
    assert ruin["APC"].between(0.15, 0.85).all()  # a half, within 3 s.e. of 20 paths
    assert (ruin["HRb"] == 1).all() and (ruin.loc[1:3, "RH"] < 0.2).all()  # their Table 7


def test_shim_on_france(run):
    found = run("shim_2022", "--n", 200)
    assert found["ranking"]["bic"].idxmax() == ("M5", "France")
    fit = ps.LeeCarter().fit(
        ps.load_example("france"), "60:100", "1992:2006", clip=3, engine="native"
    )
    m = np.diag(fit.forecast(40, period=ps.AutoARIMA()).m)
    annuity = np.exp(-np.cumsum(m + 0.04)).sum()
    assert found["capital"].loc[("France", "LC"), "value"] == pytest.approx(annuity)


def test_shim_on_korea_and_japan(run, data_dir):
    found = run("shim_2022", data_dir / "hmd", "--n", 400)
    published = {"LC": 7782, "RH": 7081, "APC": 7055, "M5": 15857, "M7": 6817, "Plat": 6996}
    korea = found["ranking"]["bic"].xs("KOR", level="population")
    assert_allclose(korea[list(published)], list(published.values()), atol=0.5)  # their rounding
    assert found["moves"].loc["JPN", "parameter_change"].idxmax() == "RH"  # their least stable
    ratios = found["capital"]["VaR ratio (%)"].unstack()[["APC", "M5", "Plat"]]
    assert ((ratios > 2) & (ratios < 7)).all().all()  # the range of their Table 6


def test_zhao_on_france_and_england(run):
    found = run("zhao_2020")
    assert (found["mape"]["graduated"]["all"] < found["mape"]["crude"]["all"]).all()
    assert (found["at_30"].loc["TSSVD", 2050] < found["at_30"].loc["TSSVD", 2015]).all()


def test_zhao_on_japan(run, data_dir):
    found = run("zhao_2020", data_dir / "hmd", "--countries", "JPN", "USA")
    crude = ps.read_hmd(data_dir / "hmd" / "JPN", sex="male").select("0:100", "1994:2014").m
    logs = np.log(crude.to_numpy())
    u, s, vt = np.linalg.svd(centred := logs - logs.mean(axis=1, keepdims=True))
    errors = np.abs(np.exp(s[0] * np.outer(u[:, 0], vt[0]) - centred) - 1)
    assert found["mape"]["crude"].loc["LC"].loc["JPN", "all"] == pytest.approx(errors[:, 1:].mean())
    assert list(found["mape"]["crude"])[:4] == ["1995-2000", "2001-2005", "2006-2010", "2011-2014"]


def test_coherent_on_france_and_england(run):
    found = run("coherent_lee_carter", "--n", 200)
    fit = ps.LeeCarter().fit(found["data"]["France male"], engine="native")
    central = 1 - np.exp(-fit.forecast(10).m.loc[65, 2015])
    median = found["intervals"].loc[("q(65, 2015)", "alone"), "median"]
    assert median == pytest.approx(central, rel=0.02)  # 3 s.e. of a median of 200 paths


def test_coherent_on_the_us_and_canada(run, data_dir):
    ranking = run("coherent_lee_carter", data_dir / "hmd", "--n", 50)["ranking"]
    gnm = [-4983.8 - 7531.6, -24671.1 - 3780.4]
    assert_allclose(
        ranking.table.loc[["by sex", "by country"], "loglik"], gnm, atol=0.2
    )  # one decimal each
    assert (
        ranking.table.loc["by sex", "rank"] < ranking.table.loc["by country", "rank"]
    )  # as published


def check_mixes(net):
    """The signs of their Figures 13 and 14: men cost more to insure, and less in annuities."""
    mean = net["with disparity"]["mean"].unstack()
    men = pd.Series([1 if "Insurance" in name else -1 for name in mean], mean.columns)
    assert (np.sign(mean.loc[0.75]) == men).all() and (np.sign(mean.loc[0.25]) == -men).all()


def test_li_on_france(run):
    check_mixes(run("li_2023", "--n", 100)["net"])


def test_li_on_japan(run, data_dir):
    found = run("li_2023", data_dir / "hmd", "--n", 200)
    check_mixes(found["net"])
    assert (found["test"].table.loc[61:, "type"] == "widening").all()  # their Figure 4
    drift = found["posterior"]["mean"]
    assert drift["drift[widening]"] > 0 > drift["drift[narrowing]"]  # their Figure 5
    cost = {label: table["mean"].unstack().loc[0.75] for label, table in found["net"].items()}
    assert cost["with disparity"]["Insurance 3"] > cost["without"]["Insurance 3"]  # Figure 15
