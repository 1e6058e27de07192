import subprocess
from pathlib import Path

import pytest

import pystmomo as ps
from pystmomo import bridge
from pystmomo.bridge import locate

# A small window, which keeps StMoMo quick.
PRELUDE = """
small <- EWMaleData
small$ages <- 70:81; small$years <- 1992:2011
for (part in c("Dxt", "Ext")) small[[part]] <- small[[part]][paste(small$ages), paste(small$years)]
clipped <- genWeightMat(small$ages, small$years, clip = 3)
quick <- function(model, data = if (model$link == "log") small else central2initial(small), ...) {
  set.seed(1)
  fit(model, data = data, verbose = FALSE, ...)
}
NULL
"""


@pytest.fixture(scope="session")
def data():
    return ps.load_example("england_wales").select("70:81", "1992:2011")


@pytest.fixture(scope="module")
def r():
    """Run R code in the shared workspace, with some variables set, and return its value."""
    bridge.call("bridge_source", [Path(__file__).with_name("user.R")])
    kept = bridge.call("test_workspace")

    def run(code, *, raw=False, **values):
        return bridge.call("test_as_user", code, values, raw=raw)

    run(PRELUDE)
    yield run
    bridge.call("test_tidy", kept)


@pytest.fixture
def rscript(tmp_path):
    """Run R code in a plain Rscript, in `tmp_path`, and return what it prints."""

    def run(code):
        (tmp_path / "test.R").write_text(code, encoding="utf-8")
        command = [locate.find_r().rscript, "--no-init-file", "test.R"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
