"""The bridge's entry points, and the one R session behind them."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pystmomo.bridge import embed, locate
from pystmomo.bridge.locate import Fault
from pystmomo.bridge.stream import RandomStream
from pystmomo.errors import EngineWarning, warn

if TYPE_CHECKING:
    from pystmomo.bridge.session import Session

DEFAULT_PACKAGES = ("StMoMo", "gnm")

_lock = threading.RLock()
_session: Session | None = None
_forked = False
_versions: dict[str, str] = {}
_available: dict[tuple[str, ...], bool] = {}


def call(
    name: str, /, *args: Any, stream: RandomStream | None = None, raw: bool = False, **kwargs: Any
) -> Any:
    """Run the function ``name`` of ``r_scripts/*.R``, from any thread.

    ======================  ===========================  ==========================
    From Python             In R                         Back in Python
    ======================  ===========================  ==========================
    None                    NULL                         None
    float, float array      double, with NaN as NA       float array, NA as NaN
    int, integer array      integer (double if too big)  int array, float if any NA
    bool, bool array        logical                      bool array, float if any NA
    str, text array, Path   character                    list of str, NA as None
    dict                    named list                   dict
    list, tuple             unnamed list                 list
    an rpy2 object          itself
    ======================  ===========================  ==========================

    Arrays keep their shape and the meaning of each index. A single number comes back as an array
    of length one, and a factor as its labels. ``raw=True`` returns the R object itself.

    R's global random state is left as it was, so a function that draws needs ``stream``.

    R's errors are raised as ``RError``, or ``DataError`` if they come from ``stop_data()``. Each
    distinct warning is reissued as an ``EngineWarning``. Messages and printing are discarded.
    """
    with _running() as session:
        return session.call(name, *args, stream=stream, raw=raw, **kwargs)


def require(*packages: str) -> None:
    """Start R and load the namespaces of ``packages``, by default StMoMo and gnm.

    Raises ``RUnavailableError``, with the cause and the fix, if that cannot be done.
    """
    with _running() as session:
        for package in packages or DEFAULT_PACKAGES:
            if package not in _versions:
                _versions[package] = _load(session, package)
                _available.clear()


def available(*packages: str) -> bool:
    """Whether :func:`require` succeeds. The answer is remembered, and nothing is raised."""
    try:
        _check_allowed()
    except Fault:
        return False
    with _lock:
        if packages not in _available:
            _available[packages] = _loads(packages)
        return _available[packages]


def versions(*packages: str) -> dict[str, str]:
    """The versions in use of R, rpy2 and ``packages``, by default StMoMo and gnm."""
    require(*packages)
    return {name: _versions[name] for name in ("R", "rpy2", *(packages or DEFAULT_PACKAGES))}


def is_r_object(value: object) -> bool:
    """Whether ``value`` is an R object held by rpy2. This never imports rpy2."""
    module = sys.modules.get("rpy2.rinterface_lib.sexp")
    return module is not None and isinstance(value, module.Sexp)


def package_fault(package: str, problem: str, installed: bool) -> Fault:
    """The error for an R package that did not load."""
    if installed:
        return Fault(
            f"The R package {package} is installed but does not load: {' '.join(problem.split())}.",
            "Run `pystmomo install-r` to add missing dependencies, or reinstall the package in R.",
        )
    ours = package in (*DEFAULT_PACKAGES, "forecast")
    fix = "Run `pystmomo install-r`." if ours else f'In R, run `install.packages("{package}")`.'
    return Fault(f"The R package {package} is not installed.", fix)


def _loads(packages: tuple[str, ...]) -> bool:
    # Where warnings are errors, a notice from the profile or from a package must not pass for a
    # missing R. Each is given only once, so trying again gets further.
    for _ in range(2 + len(packages or DEFAULT_PACKAGES)):
        try:
            require(*packages)
        except Warning:
            continue
        except Exception:  # noqa: BLE001
            return False
        return True
    return False


def _check_allowed() -> None:
    locate.check_enabled()
    if _forked:
        raise Fault(
            "This process was forked from one that had started R, and R can hang after a fork.",
            'Use n_jobs=, or start workers with multiprocessing.get_context("spawn").',
        )


@contextmanager
def _running() -> Iterator[Session]:
    _check_allowed()
    with _lock:
        yield _session or _open()


def _open() -> Session:
    global _session
    ours = not embed.is_running()
    if ours:
        embed.start()
    from pystmomo.bridge.session import Session

    session = Session()
    (r_version,) = session.call("bridge_r_version")
    _versions.update(R=r_version, rpy2=locate.rpy2_version())
    _session = session
    if ours:
        atexit.register(_remove_temporary_folder, *session.call("bridge_temporary_folder"))
    try:
        if ours:
            session.call("bridge_read_profile")
    finally:
        _use_own_library(session)
    library = locate.own_library(r_version)
    if locate.is_locked(library) and (shadowed := session.call("bridge_shadowed", library)):
        warn(
            f"R had already loaded other versions of {', '.join(shadowed)} than the locked ones. "
            "To use the lock, restart Python and use pystmomo before loading them.",
            EngineWarning,
        )
    return session


def _use_own_library(session: Session) -> None:
    library = locate.own_library(_versions["R"])
    session.call("bridge_use_library", library, locate.is_locked(library))


def _load(session: Session, package: str) -> str:
    # The library may have been made since R started, by `install-r` in another terminal.
    _use_own_library(session)
    answer = session.call("bridge_load", package)
    if "problem" in answer:
        raise package_fault(package, answer["problem"][0], bool(answer["installed"][0]))
    return str(answer["version"][0])


def _remove_temporary_folder(folder: str) -> None:
    if not _forked:
        shutil.rmtree(folder, ignore_errors=True)


def _after_fork() -> None:
    global _forked, _lock
    _forked = embed.is_running()
    # The thread that held the lock, if any, does not exist in the child.
    _lock = threading.RLock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
