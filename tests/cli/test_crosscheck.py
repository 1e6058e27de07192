"""`pystmomo crosscheck`, on files that a plain Rscript saved."""

import subprocess

import pandas as pd
import pytest
from click.testing import CliRunner

import pystmomo as ps
from pystmomo.bridge import locate
from pystmomo.cli import main

pytestmark = pytest.mark.r

WINDOW = ["--ages", "70:81", "--years", "1992:2011"]
QUICK = ["--horizon", 5, "--paths", 0, "--bootstrap", 0]
LEGACY = """
library(StMoMo); set.seed(1)
make <- function(model, data = EWMaleData, ...) {
  fit(model, data = data, ages.fit = 70:81, years.fit = 1992:2011, verbose = FALSE, ...)
}
six <- make(m6("log"), wxt = genWeightMat(70:81, 1992:2011, 3))
own <- make(StMoMo(constFun = function(ax, bx, kt, b0x, gc, wxt, ages) {
  list(ax = ax, bx = bx / bx[1], kt = kt * bx[1], b0x = b0x, gc = gc)
}))
boot <- bootstrap(six, 10)
central <- forecast(six, h = 4, kt.lookback = 12, gc.order = c(1, 0, 0), jumpchoice = "actual")
paths <- simulate(boot, nsim = 5, h = 4, gc.order = c(0, 1, 1))
order <- c(0, 1, 1)
files <- list(
  custom = own, boot = boot, forecast = central, paths = paths, data = EWMaleData,
  unknown = simulate(bootstrap(six, 2), h = 2, gc.order = order),
  several = list(`<b>` = own, data = EWMaleData, CBD = make(cbd()))
)
six$kt[1, 5] <- six$kt[1, 5] + 0.001; central$rates <- central$rates * 1.01
paths$rates[2, 3, 4] <- paths$rates[2, 3, 4] * 1.0001
files <- c(files, list(edited_fit = six, edited_forecast = central, edited_paths = paths))
for (name in names(files)) saveRDS(files[[name]], paste0(name, ".rds"))
"""


@pytest.fixture(scope="module")
def legacy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("legacy")
    (folder / "make.R").write_text(LEGACY)
    rscript = [locate.find_r().rscript, "--no-init-file", "make.R"]
    subprocess.run(rscript, cwd=folder, check=True, capture_output=True)
    return folder


def command(*arguments):
    arguments = ["crosscheck", *map(str, arguments)]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    return result.exit_code, result.output


def test_the_embedded_data_with_a_report(tmp_path):
    sizes = ["--horizon", 5, "--paths", 50, "--bootstrap", 10, "--jobs", 1]
    status, output = command("--model", "apc", "--clip", 2, *WINDOW, *sizes, "--out", tmp_path)
    assert status == 0 and "Cross-check of R and Python passed" in output
    table = pd.read_csv(tmp_path / "crosscheck.csv", index_col="quantity")
    assert table.loc["Cells", "r_value"] == 12 * 20 - 2 * (1 + 2)
    assert {"Forecast", "Simulated", "Bootstrap"} <= {name.split()[0] for name in table.index}
    assert all(name in output for name in table.index)
    assert "StMoMo" in (tmp_path / "report.html").read_text()


def test_data_in_each_kind_of_file(legacy, tmp_path):
    data = ps.load_example("england_wales")
    data.to_frame().rename(columns={"deaths": "Tote"}).to_csv(tmp_path / "data.csv", index=False)
    ps.save(data, tmp_path / "data.zip")
    deviance = ps.LeeCarter().fit(data, "70:81", "1992:2011", engine="native").deviance
    for given in (
        [tmp_path / "data.csv", "--columns", "deaths=Tote"],
        [tmp_path / "data.zip"],
        [legacy / "data.rds"],
    ):
        status, output = command(*given, *WINDOW, *QUICK)
        assert status == 0 and f"{deviance:.2f}"[:-1] in output, output


@pytest.mark.parametrize(
    ("name", "evidence"),
    [
        ("custom", "Custom GAPC"),
        ("forecast", "Saved: Forecast rates"),
        ("paths", "Saved: Simulated SD"),
        ("unknown", "did not record the processes"),
    ],
)
def test_sound_work_in_r_passes(legacy, name, evidence):
    status, output = command(legacy / f"{name}.rds", *QUICK)
    assert status == 0 and evidence in output, output


def test_a_saved_bootstrap_is_the_one_compared(legacy):
    status, output = command(legacy / "boot.rds", "--horizon", 0, "--bootstrap", 20)
    assert status == 0 and "10 replicates in R and 200 in Python" in output


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("fit", "Fitted rates"),
        ("forecast", "Saved: Forecast rates"),
        ("paths", "Saved: Rates from"),
    ],
)
def test_edited_work_fails(legacy, tmp_path, name, row):
    status, output = command(legacy / f"edited_{name}.rds", *QUICK, "--out", tmp_path)
    assert status == 1 and "R and Python FAILED" in output
    assert any(line.startswith(row) and "FAIL" in line for line in output.splitlines())
    assert "FAILED" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("default::pystmomo.errors.DataWarning")
def test_a_list_of_fits(legacy, tmp_path):
    status, output = command(legacy / "several.rds", *QUICK, "--out", tmp_path)
    assert (
        status == 0 and output.count("R and Python passed") == 2 and "data: not checked" in output
    )
    page = (tmp_path / "report.html").read_text()
    assert "logit link to central exposures" in page and "&lt;b&gt;" in page


def test_saved_results(tmp_path):
    people = {
        sex: ps.load_example("france", sex).select("70:79", "1995:2006") for sex in ("m", "f")
    }
    fit, path = ps.CBD().fit(people["m"], engine="native"), tmp_path / "saved.pystmomo"
    ps.save({"one": fit, "both": ps.LiLee().fit(people), "forecast": fit.forecast(2)}, path)
    status, output = command(path, *QUICK)
    assert status == 0 and output.count("R and Python passed") == 2
    for saved, message in (fit.forecast(2), "without its fit"), ({"data": fit.data}, "nothing to"):
        ps.save(saved, path)
        status, output = command(path)
        assert status == 2 and message in output


def test_bad_input_is_one_line(legacy, tmp_path, monkeypatch):
    (tmp_path / "empty.rds").touch()
    (tmp_path / "empty.pystmomo").touch()
    fit = legacy / "custom.rds"
    for arguments, message in [
        ([fit, "--model", "m7"], "--model does not apply"),
        ([fit, "--sheet", "1"], "--sheet does not apply"),
        ([fit, fit], "one such file at a time"),
        ([fit, "--paths", 3], "at least 10"),
        ([tmp_path / "absent.rds"], "No such file"),
        ([tmp_path / "empty.rds"], "is not an .rds file"),
        ([tmp_path / "empty.pystmomo"], "not written by pystmomo"),
    ]:
        status, output = command(*arguments)
        assert status == 2 and message in output and output.count("\n") == 1, output
    monkeypatch.setenv("PYSTMOMO_NO_R", "1")
    assert command()[0] == 2


def test_our_own_export_is_not_taken_for_the_work_of_r(tmp_path):
    from rpy2 import robjects

    fit = ps.LeeCarter().fit(ps.load_example("england_wales"), "70:89", engine="native")
    exported = ps.to_r(ps.close_ages(fit.simulate(10, 3, seed=1)).q, fit=fit)
    robjects.baseenv["saveRDS"](exported, str(tmp_path / "paths.rds"))
    status, output = command(tmp_path / "paths.rds")
    assert status == 2 and "not made by StMoMo" in output
