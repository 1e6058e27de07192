"""Run the benchmarks that are named, or all of them, each in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys

from harness import HERE
from pystmomo import bridge
from pystmomo.bridge.locate import own_library


def main() -> int:
    """Return 1 if any could not run. A missed target is printed, and is no error."""
    every = sorted(path.stem for path in HERE.glob("*.py") if path.stem not in ("harness", "run"))
    names = sys.argv[1:] or sorted(every, key=lambda name: name != "engines")
    if unknown := set(names) - set(every):
        sys.exit(f"There is no benchmark {', '.join(unknown)}: choose from {', '.join(every)}.")
    # One BLAS thread is the fastest for both sides on matrices this small.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    # The calibration shares its simulated data with the tests.
    paths = os.environ.get("PYTHONPATH"), str(HERE.parent / "tests")
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    if bridge.available():
        libraries = os.environ.get("R_LIBS"), str(own_library(bridge.versions()["R"]))
        environment["R_LIBS"] = os.pathsep.join(filter(None, libraries))
    stopped = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        if subprocess.run(
            [sys.executable, HERE / f"{name}.py"], env=environment, check=False
        ).returncode:
            stopped.append(name)
    if stopped:
        print(f"\nDid not finish: {', '.join(stopped)}")
    return int(bool(stopped))


if __name__ == "__main__":
    sys.exit(main())
