"""Starting R inside this process, and keeping the process as it was found."""

from __future__ import annotations

import locale
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from pystmomo.bridge import locate
from pystmomo.bridge.locate import Fault

_OPTIONS = ("pystmomo", "--quiet", "--no-save", "--no-restore", "--no-init-file")
# In R's default heap, collecting garbage takes two fifths of a refit's time. This one costs about
# 40 MB more and leaves a fifth. The user's own setting of either variable wins.
HEAP = {"R_VSIZE": "128M", "R_NSIZE": "3M"}


def is_running() -> bool:
    """Whether rpy2 has started R in this process, for us or for anyone."""
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    return embedded is not None and hasattr(embedded, "isinitialized") and embedded.isinitialized()


def start() -> None:
    """Start R, after the checks for what would otherwise end the process."""
    r = locate.find_r()
    locate.check_embeddable(r, locate.rpy2_version())
    os.environ["R_HOME"] = str(r.home)
    try:
        with _process_state_kept(), _rpy2_hushed():
            # As it is imported, rpy2 asks an Rscript for its library path. That Rscript must not
            # run the working directory's profile, and is far quicker without packages.
            with _environment(R_PROFILE_USER=os.devnull, R_DEFAULT_PACKAGES="NULL"):
                from rpy2 import rinterface
                from rpy2.rinterface_lib import embedded
            _check_same_r(r)
            embedded.set_initoptions(_OPTIONS)
            heap = {name: os.environ.get(name, size) for name, size in HEAP.items()}
            with _environment(R_PROFILE_USER=os.devnull, **heap):
                rinterface.initr()
    except Fault:
        raise
    except Exception as error:
        cause = f"rpy2 could not load R {r.version} ({type(error).__name__}: {error})."
        raise Fault(cause, locate.rpy2_rebuild(r)) from error


@contextmanager
def console_silenced() -> Iterator[None]:
    """Discard what R prints, then give the console back to whoever had it."""
    from rpy2.rinterface_lib import callbacks

    saved = callbacks.consolewrite_print, callbacks.consolewrite_warnerror
    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = lambda text: None
    try:
        yield
    finally:
        callbacks.consolewrite_print, callbacks.consolewrite_warnerror = saved


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C stop R at a safe point, and raise Python's exception afterwards.

    Python's handler runs when R polls for events, inside a C callback, where an exception would be
    lost. So the exception is held back, and R is asked to unwind by itself.
    """
    from rpy2.rinterface_lib.openrlib import rlib

    previous = signal.getsignal(signal.SIGINT)
    if not _on_main_thread() or not callable(previous):
        yield
        return
    flag = "UserBreak" if sys.platform == "win32" else "R_interrupts_pending"
    raised: list[BaseException] = []

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as exception:  # noqa: BLE001
            raised.append(exception)
            setattr(rlib, flag, 1)

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if raised:
            setattr(rlib, flag, 0)
            raise raised[0] from None


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _check_same_r(r: locate.Installation) -> None:
    """Refuse to run one R's library on another's files. Only Linux says which was loaded."""
    try:
        lines = Path("/proc/self/maps").read_text(errors="replace").splitlines()
    except OSError:
        return
    loaded = {Path(line.split(maxsplit=5)[-1]) for line in lines if line.endswith("/libR.so")}
    if loaded and r.shared_library and r.shared_library.resolve() not in loaded:
        raise Fault(
            f"rpy2 was built for the R of {min(loaded)}, but R's home is {r.home}.",
            f"{locate.rpy2_rebuild(r)} Or set R_HOME to that other R.",
        )


@contextmanager
def _environment(**changes: str | None) -> Iterator[None]:
    def apply(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    saved = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(saved)


@contextmanager
def _process_state_kept() -> Iterator[None]:
    """Undo what starting R does to the locale, to Ctrl-C and to the linker's path."""
    saved_locale = locale.setlocale(locale.LC_ALL)
    handler = signal.getsignal(signal.SIGINT)
    try:
        with _environment(LD_LIBRARY_PATH=os.environ.get("LD_LIBRARY_PATH")):
            yield
    finally:
        locale.setlocale(locale.LC_ALL, saved_locale)
        if _on_main_thread() and handler is not None:
            signal.signal(signal.SIGINT, handler)


@contextmanager
def _rpy2_hushed() -> Iterator[None]:
    """Hide rpy2's notices about threads and variables, which ask nothing of the user."""
    logger = logging.getLogger("rpy2")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
