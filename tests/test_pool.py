"""Tasks shared between the caller and workers that are slow to start."""

import os
import signal
import time
from functools import partial

import pytest
from joblib.externals.loky import BrokenProcessPool

import pystmomo as ps
from pystmomo import parallel, pool
from support.cases import small


def run(function, tasks, warm_up=int, **options):
    options = {"n_jobs": 2, "progress": False, "label": "Tasks", **options}
    return parallel.run(function, tasks, warm_up=warm_up, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120  # only so that a fault is a failure and not a hang
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def meet(tmp_path):
    """A task that goes on only once two processes have each begun one."""

    def task(value):
        (tmp_path / str(os.getpid())).touch()
        for _ in range(12_000):
            if len(list(tmp_path.iterdir())) > 1:
                return value, os.getpid()
            time.sleep(0.01)
        raise TimeoutError("No second process took a task.")

    return task


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_the_caller_and_a_worker_share_the_tasks_in_order(meet, capsys):
    values, pids = zip(*run(meet, [(i,) for i in range(9)], progress=True, total=90), strict=True)
    assert values == tuple(range(9)) and len(set(pids)) == 2 and os.getpid() in pids
    assert "90/90" in capsys.readouterr().err


def test_the_caller_does_not_wait_for_a_worker_that_is_still_starting():
    assert run(os.getpid, [()] * 3, partial(time.sleep, 3600)) == [os.getpid()] * 3
    pool.release()


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_or_ctrl_c_in_the_caller_ends_the_workers(meet, tmp_path, error):
    caller = os.getpid()

    def task():
        meet(None)
        if os.getpid() == caller:
            raise error
        time.sleep(3600)

    with pytest.raises(error):
        run(task, [()] * 4)
    (worker,) = {int(path.name) for path in tmp_path.iterdir()} - {caller}
    wait_until(lambda: not alive(worker))


def test_a_workers_error_reaches_the_caller(meet):
    caller = os.getpid()
    with pytest.raises(ZeroDivisionError):
        run(lambda: 1 / (meet(None)[1] == caller), [()] * 4)


def test_a_worker_that_was_killed_while_it_waited_is_replaced(meet, tmp_path):
    (worker,) = {pid for _, pid in run(meet, [(0,), (1,)])} - {os.getpid()}
    os.kill(worker, signal.SIGKILL)
    with pytest.raises(BrokenProcessPool):  # waits until the pool has noticed
        pool._pools[1].submit(int).result(120)
    (tmp_path / str(worker)).unlink()
    assert len({pid for _, pid in run(meet, [(0,), (1,)])} - {worker}) == 2


@pytest.mark.r
def test_a_shared_bootstrap_equals_a_serial_one():
    fit = ps.CBD().fit(small(), engine="stmomo")
    serial, shared = (fit.bootstrap(30, seed=1, n_jobs=n).parameters for n in (1, 2))
    assert shared.equals(serial)
