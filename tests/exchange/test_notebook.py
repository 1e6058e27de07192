"""The example notebook, in a real kernel."""

import json
import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOK = ROOT / "examples" / "mixed_notebook.ipynb"

STRIPPED = """
try:
    ps.from_r(m7_fit)
except ps.DataError as error:
    print(error)
"""


def test_the_notebook_stores_no_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)


@pytest.mark.r
def test_the_notebook_runs(tmp_path, monkeypatch):
    # The installed kernel may be that of another Python.
    kernel = tmp_path / "kernels" / "this"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": "this", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    for name in "JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells += map(nbformat.v4.new_code_cell, ["%%R -o m7_fit\nNULL", STRIPPED])
    resources = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, kernel_name="this", timeout=600, resources=resources).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    text = "".join(output.get("text", "") for output in outputs)
    text += "".join(each.get("text/plain", "") for each in shown)
    for expected in (
        "Stochastic Mortality Model fit",
        "<Fit: M7, England and Wales, males",
        "passed: all",
        "agree to nine digits: True",
        "initial exposures",
        'from_r("fit")',
    ):
        assert expected in text
    assert sum("image/png" in each for each in shown) == 2  # R's plot, and ours
