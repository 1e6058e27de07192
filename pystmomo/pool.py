"""Sharing tasks between this process and workers that are slow to start.

A worker takes seconds to load R, which the caller has loaded already. So the caller works too, in
place of one worker, and the others join in when they are ready. joblib cannot do that, and with two
cores it would not even start the one worker, so this drives its executor directly.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_IDLE_SECONDS = 300  # as joblib keeps its own workers

_lock = threading.Lock()
_pools: dict[int, Any] = {}  # at most one, by its number of workers


def share(
    tasks: Sequence[Callable[[], T]],
    workers: int,
    warm_up: Callable[[], object],
    report: Callable[[int], object],
) -> list[T]:
    """The result of each task, run here or by one of `workers` processes that has run `warm_up`.

    `report` is told how many are done. An error, or Ctrl-C, stops the workers.
    """
    pool = _claim(workers)
    job = _Job(tasks, pool)
    try:
        results = job.run(workers, warm_up, report)
    except BaseException:
        job.cancel()
        pool.shutdown(wait=False, kill_workers=True)
        raise
    release()
    with _lock:
        _pools[workers] = pool
    return results


def _claim(workers: int) -> Any:
    """A pool for one call alone, so that stopping it harms no other."""
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    with _lock:
        pool = _pools.pop(workers, None)
    if pool is not None:
        with suppress(BrokenProcessPool):  # a worker was killed while it waited
            pool.submit(int)
            return pool
    return ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS)


def release() -> None:
    """End the workers that are waiting for another call."""
    with _lock:
        while _pools:
            _pools.popitem()[1].shutdown(wait=False, kill_workers=True)


class _Job:
    """A queue of tasks, from which the caller and each free worker take the next."""

    def __init__(self, tasks: Sequence[Callable[[], Any]], pool: Any) -> None:
        self.tasks, self.pool = tasks, pool
        self.waiting = deque(range(len(tasks)))
        self.futures: dict[int, Future[Any]] = {}
        self.lock = threading.RLock()

    def run(
        self, workers: int, warm_up: Callable[[], object], report: Callable[[int], object]
    ) -> list[Any]:
        starts = [self.pool.submit(warm_up) for _ in range(workers)]
        for start in starts:
            start.add_done_callback(self._feed)
        results = {}
        while (i := self._take()) is not None:
            results[i] = self.tasks[i]()
            with self.lock:
                done = [future for future in self.futures.values() if future.done()]
            for future in (*done, *filter(Future.done, starts)):
                future.result()  # a worker's error ends the job now, not after all the rest
            report(len(results) + len(done))
        results |= {i: future.result() for i, future in self.futures.items()}
        report(len(results))
        return [results[i] for i in range(len(self.tasks))]

    def cancel(self) -> None:
        with self.lock:
            self.waiting.clear()

    def _take(self) -> int | None:
        with self.lock:
            return self.waiting.popleft() if self.waiting else None

    def _feed(self, finished: Future[Any]) -> None:
        """Give a worker that has come free its next task."""
        with self.lock:
            if finished.exception() is None and self.waiting:
                future = self.pool.submit(self.tasks[self.waiting[0]])
                self.futures[self.waiting.popleft()] = future
                future.add_done_callback(self._feed)
