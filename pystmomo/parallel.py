"""Workers, seeds and progress: the one way that pystmomo runs long work.

Work is cut into blocks whose size never depends on the number of workers, each block has its own
random stream, and BLAS runs on one thread. So a seed gives the same result on any `n_jobs`.
"""

from __future__ import annotations

import secrets
import sys
import threading
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pystmomo import pool
from pystmomo.checks import whole
from pystmomo.errors import DataError

T = TypeVar("T")

MAX_SEED = 2**31 - 1  # R's largest integer, so that every seed suits both engines


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or draw one from the system so that the result can record it."""
    if seed is None:
        return secrets.randbelow(MAX_SEED)
    if whole(seed, "seed", minimum=0) > MAX_SEED:
        raise DataError(f"seed must be at most {MAX_SEED}, R's largest integer, not {seed}.")
    return int(seed)


def next_seed(seed: int) -> int:
    """A seed for the next stage of a study. In R, one seed for two would reuse the same numbers."""
    return (resolve_seed(seed) + 1) % (MAX_SEED + 1)


def generator(seed: int, purpose: str, *block: int) -> np.random.Generator:
    """A random stream that is independent of the same seed's other purposes and blocks."""
    key = (zlib.crc32(purpose.encode()), *block)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def blocks(n: int, size: int) -> list[slice]:
    """Cut `range(n)` into slices of `size`; the last may be shorter."""
    size = max(size, 1)
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


class _OneBlasThread:
    """Holds BLAS to one thread while any Python thread is inside this context."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._modules = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                # Finding the libraries takes longer than a fit, and only an import adds one.
                if self._modules != len(sys.modules):
                    self._controller, self._modules = ThreadpoolController(), len(sys.modules)
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


@contextmanager
def progress_bar(total: int, label: str, progress: bool | None) -> Iterator[Callable[[int], Any]]:
    """Yield a function that advances a bar. By default it shows on a terminal or in a notebook."""
    unasked = progress is None
    if unasked:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not progress:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=0.5 if unasked else 0, leave=not unasked) as bar:
        yield bar.update


def run(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    total: int | None = None,
    threads: bool = False,
    warm_up: Callable[[], object] | None = None,
) -> list[T]:
    """Return `[function(*task) for task in tasks]`, computed by joblib's workers.

    `n_jobs` is joblib's: -1 means every core, or every worker of a Dask cluster. `total` is what
    the bar counts to. `threads` suits work that stays inside NumPy and is too short to repay
    starting processes. `warm_up` is the slow start of a worker that this process has behind it, so
    that it should work too. A joblib backend other than the default overrides both.
    """
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import LokyBackend, get_active_backend

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    total, shown = len(tasks) if total is None else total, 0

    def report(completed: int) -> None:
        nonlocal shown
        done = total * completed // max(len(tasks), 1)
        advance(done - shown)
        shown = done

    class Reporting(Parallel):
        def print_progress(self) -> None:
            report(self.n_completed_tasks)

    with (
        progress_bar(total, label, progress) as advance,
        one_blas_thread,
        warnings.catch_warnings(),
    ):
        # joblib takes a worker's growth on loading R for a leak. It replaces that worker between
        # tasks, which loses nothing.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
        local = type(get_active_backend()[0]) is LokyBackend
        if warm_up and local and (cores := min(effective_n_jobs(n_jobs), len(tasks))) > 1:
            return pool.share(
                [partial(_task, function, t) for t in tasks], cores - 1, warm_up, report
            )
        workers = Reporting(
            n_jobs=1 if len(tasks) < 2 else n_jobs,
            prefer="threads" if threads else "processes",
            batch_size=1,
            max_nbytes=None,
        )
        return list(workers(delayed(_task)(function, task) for task in tasks))


def _task(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with one_blas_thread:
        return function(*arguments)
