"""What the benchmarks share: timing, peak memory, plain R, and one way to report a ratio."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

HERE = Path(__file__).parent


def skip(reason: str) -> NoReturn:
    """End a benchmark whose input is not the project's to supply. That is no failure."""
    print(f"Not run: {reason}")
    sys.exit(0)


def data_folder() -> Path:
    """The folder of real mortality files, which holds `hmd/JPN` and the others."""
    folder = os.environ.get("PYSTMOMO_DATA")
    if not folder:
        skip("set PYSTMOMO_DATA to a folder that holds HMD files, as hmd/JPN and so on.")
    return Path(folder)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of `repeats` runs: noise only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`, imports included."""
    # getrusage would count the parent's peak too, which Linux hands down through fork.
    probe = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(_output([sys.executable, "-c", code + probe]).split()[-1]) * 1024 / 1e6


def rscript(script: str, *arguments: object) -> str:
    """What a plain R script in this folder prints."""
    return _output(["Rscript", "--vanilla", str(HERE / script), *map(str, arguments)])


def report(
    name: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print a figure, with its target and verdict if it has one."""
    target = ""
    if at_least is not None:
        target = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{name:<72} {value:>10.4g}  {target}".rstrip(), flush=True)


def _output(command: list[str]) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
