"""What ``pystmomo doctor`` reports. R runs only in other processes, where it may safely crash."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pystmomo.bridge import calls, locate, rscript
from pystmomo.bridge.locate import Fault, Installation

PACKAGES = (*calls.DEFAULT_PACKAGES, "forecast")

_FAST_BLAS = re.compile(r"openblas|mkl|blis|atlas|flexiblas|accelerate|veclib|armpl", re.IGNORECASE)
_PROBE = "from pystmomo.bridge.diagnosis import probe; probe()"
_PROBE_SECONDS = 180


@dataclass(frozen=True)
class Finding:
    """The state of one part. ``"slow"`` works, but could be faster; ``"unknown"`` is unchecked."""

    part: str
    status: Literal["ok", "slow", "fault", "unknown"]
    detail: str
    fix: str = ""


def diagnose() -> list[Finding]:
    """Check R, rpy2, the R packages and the BLAS of both R and NumPy."""
    try:
        locate.check_enabled()
        r = locate.find_r()
        library = locate.own_library(r.version)
        output: list[str] = []
        reports = rscript.run(
            r, "rscript_diagnose", library, locate.is_locked(library), *PACKAGES, echo=output.append
        )
        if "blas" not in reports:
            said = " ".join([*reports.get("error", []), *output[-3:]])
            raise Fault(f"R at {r.home} does not run: {said}", "Check ~/.Rprofile, or reinstall R.")
    except Fault as fault:
        unchecked = [Finding(part, "unknown", "needs R") for part in (*PACKAGES, "R's BLAS")]
        return [_fault("R", fault), _rpy2(None, ()), *unchecked, _numpy_blas()]

    packages = list(_packages(reports))
    state = "locked versions, used first" if locate.is_locked(library) else "used after your own"
    return [
        Finding("R", "ok", f"{r.version} at {r.home}"),
        _rpy2(r, tuple(finding.part for finding in packages if finding.status == "ok")),
        *packages,
        Finding(
            "R library", "ok", f"{library} ({state if os.path.isdir(library) else 'not made'})"
        ),
        r_blas(" ".join(reports["blas"])),
        _numpy_blas(),
    ]


def probe() -> None:
    """Start R, load the packages named on the command line, and print any fault as JSON."""
    try:
        calls.require("base", *sys.argv[1:])
    except Fault as fault:
        sys.stdout.write("\n" + json.dumps([fault.cause, fault.fix]) + "\n")
        sys.exit(3)


def r_blas(path: str) -> Finding:
    """Judge R's BLAS by the path of its library."""
    if _FAST_BLAS.search(path):
        return Finding("R's BLAS", "ok", path)
    if not path:
        return Finding("R's BLAS", "unknown", "R does not name it")
    return Finding(
        "R's BLAS",
        "slow",
        f"{path} looks like the reference BLAS",
        "StMoMo fits faster with OpenBLAS (Debian and Ubuntu: `sudo apt install "
        "libopenblas0-pthread`) or, on macOS, with R linked to Accelerate.",
    )


def _fault(part: str, fault: Fault) -> Finding:
    return Finding(part, "fault", fault.cause, fault.fix)


def _packages(reports: dict[str, list[str]]) -> Iterator[Finding]:
    for package in PACKAGES:
        match reports.get(package):
            case ["loaded", version, folder]:
                yield Finding(package, "ok", f"{version} in {folder}")
            case [state, problem]:
                yield _fault(package, calls.package_fault(package, problem, state == "broken"))
            case _:
                cause = "R ended before this package had loaded."
                yield Finding(package, "fault", cause, "Reinstall it and its dependencies in R.")


def _rpy2(r: Installation | None, packages: tuple[str, ...]) -> Finding:
    try:
        version = locate.rpy2_version()
        if r is None:
            return Finding("rpy2", "unknown", f"{version} is installed, and needs R")
        locate.check_embeddable(r, version)
        _embed_elsewhere(r, packages)
    except Fault as fault:
        return _fault("rpy2", fault)
    return Finding("rpy2", "ok", f"{version}, and it starts R")


def _embed_elsewhere(r: Installation, packages: tuple[str, ...]) -> None:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE, *packages],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_SECONDS,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = f"A trial start of R failed ({type(error).__name__})."
        raise Fault(cause, locate.rpy2_rebuild(r)) from error
    if done.returncode == 3 and (found := re.search(r'^\[".*"\]$', done.stdout, re.MULTILINE)):
        raise Fault(*json.loads(found[0]))
    if done.returncode:
        said = "".join(f": {line}" for line in done.stderr.strip().splitlines()[-1:])
        cause = f"Starting R inside Python ended with status {done.returncode}{said}."
        raise Fault(cause, locate.rpy2_rebuild(r))


def _numpy_blas() -> Finding:
    part = "NumPy's BLAS"
    try:
        import numpy as np
        from threadpoolctl import threadpool_info

        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    except Exception as error:  # noqa: BLE001
        fix = "Run `pip install --force-reinstall numpy threadpoolctl`."
        return Finding(part, "fault", f"It cannot be inspected ({error}).", fix)
    if pools:
        pool = pools[0]
        return Finding(
            part, "ok", f"{pool['internal_api']} {pool['version']} at {pool['filepath']}"
        )
    # threadpoolctl does not see Accelerate, but NumPy 1.26 and later record their BLAS.
    built = getattr(np.__config__, "CONFIG", {}).get("Build Dependencies", {}).get("blas", {})
    if _FAST_BLAS.search(name := built.get("name", "")):
        return Finding(part, "ok", name)
    fix = "Install NumPy's wheel with pip, or on Debian `sudo apt install libopenblas0-pthread`."
    return Finding(part, "slow", "no optimised BLAS was found", fix)
