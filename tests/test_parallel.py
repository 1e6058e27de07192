"""Workers, seeds and progress."""

import os

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from pystmomo import parallel


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_results_keep_their_order_and_come_from_other_processes(capsys):
    tasks = [(i,) for i in range(7)]
    done = parallel.run(
        lambda i: (i * i, os.getpid()), tasks, n_jobs=2, progress=True, label="Squares", total=70
    )
    assert [square for square, _ in done] == [0, 1, 4, 9, 16, 25, 36]
    assert os.getpid() not in {pid for _, pid in done}
    assert "70/70" in capsys.readouterr().err


def test_work_has_one_blas_thread_and_the_users_setting_returns():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        inside = parallel.run(
            blas_threads, [()] * 4, n_jobs=2, progress=False, label="", threads=True
        )
        assert all(each <= {1} for each in inside) and blas_threads() == before


def test_a_seeds_streams_differ_by_purpose_and_block():
    keys = [("paths", 0), ("paths", 1), ("bootstrap", 0), ("paths", 0)]
    draws = [parallel.generator(1, *key).random() for key in keys]
    assert len(set(draws)) == 3 and draws[0] == draws[3]
    assert parallel.next_seed(parallel.MAX_SEED) == 0


def test_blocks_cover_the_range_once():
    assert np.concatenate(
        [np.arange(10)[part] for part in parallel.blocks(10, 4)]
    ).tolist() == list(range(10))
