import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from pystmomo import bridge

PROBES = Path(__file__).with_name("probes.R")
ROOT = Path(__file__).resolve().parents[2]

PRELUDE = f"""
import os, sys
from pathlib import Path
from pystmomo import bridge
from pystmomo.errors import *

def run(code, **options):
    bridge.call("bridge_source", [Path({str(PROBES)!r})])
    return bridge.call("probe_run", code, **options)
"""


@pytest.fixture(scope="session")
def probes():
    bridge.call("bridge_source", [PROBES])


@pytest.fixture
def run(probes):
    return lambda code, **options: bridge.call("probe_run", code, **options)


@pytest.fixture
def as_user(probes):
    return lambda code: bridge.call("probe_as_user", code)


@pytest.fixture
def fresh(tmp_path):
    """Run Python in a new process, in `tmp_path`; return what it prints. It must not complain."""

    def run_script(code, *, quiet=True, **environment):
        script = tmp_path / "script.py"
        script.write_text(PRELUDE + textwrap.dedent(code), encoding="utf-8")
        variables = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
        done = subprocess.run(
            [sys.executable, script],
            cwd=tmp_path,
            env={name: str(value) for name, value in variables.items() if value is not None},
            capture_output=True,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert not (quiet and done.stderr), done.stderr
        return done.stdout.strip()

    return run_script
