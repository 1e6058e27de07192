"""The rules of `conftest.py`: what skips at home must fail in CI."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

TESTS = """
import pytest

@pytest.mark.r
def test_r(): pass

@pytest.mark.arch
def test_arch(): pass

def test_data(data_dir): pass

def test_plain(): pytest.skip("no good reason")
"""


@pytest.mark.parametrize(
    ("ci", "expected"),
    [
        ("", {"r": "SKIPPED", "arch": "SKIPPED", "data": "SKIPPED", "plain": "SKIPPED"}),
        ("true", {"r": "ERROR", "arch": "SKIPPED", "data": "SKIPPED", "plain": "FAILED"}),
    ],
)
def test_what_may_skip(tmp_path, ci, expected):
    for name in ("conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "test_cases.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('absent')\n")
    without_arch = "import sys, pytest; sys.modules['arch'] = None; pytest.main(sys.argv[1:])"
    run = subprocess.run(
        [sys.executable, "-c", without_arch, "-v", "--continue-on-collection-errors", "."],
        cwd=tmp_path,
        env=os.environ
        | {"CI": ci, "PYSTMOMO_NO_R": "1", "PYSTMOMO_DATA": "", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    outcomes = dict(re.findall(r"^test_cases.py::test_(\w+) ([A-Z]+)", run.stdout, re.MULTILINE))
    assert outcomes == expected, run.stdout + run.stderr
    assert ("ERROR test_module.py" in run.stdout) == bool(ci)
