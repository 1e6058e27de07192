"""Bootstraps on a real Dask scheduler, with two worker processes on loopback."""

import os
import signal
import threading

import joblib
import pytest
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import pystmomo as ps
from support.cases import ENGINES, small


class Assassin(SchedulerPlugin):
    """Kills one of this test's own workers as it is handed its second task."""

    def __init__(self, pids):
        self.pids, self.seen, self.killed = pids, set(), threading.Event()

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing" and not self.killed.is_set():
            worker = self.scheduler.tasks[key].processing_on.address
            if worker in self.seen:
                os.kill(self.pids[worker], signal.SIGKILL)
                self.killed.set()
            self.seen.add(worker)


# joblib 1.5 deprecates a method that its own Dask backend uses.
@pytest.mark.filterwarnings("ignore:`apply_async` is deprecated")
@pytest.mark.parametrize("engine", ENGINES)
def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(engine, tmp_path):
    fit, n = ps.LeeCarter().fit(small(), engine=engine), 1000 if engine == "native" else 30
    local = fit.bootstrap(n, seed=1, n_jobs=1).parameters
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
        silence_logs=100,
    )
    with cluster, Client(cluster) as client, joblib.parallel_backend("dask"):
        assert fit.bootstrap(n, seed=1).parameters.equals(local)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        assassin = Assassin(client.run(os.getpid))
        assassin.start(cluster.scheduler)
        cluster.scheduler.add_plugin(assassin)
        assert fit.bootstrap(n, seed=1).parameters.equals(local)
        assert assassin.killed.is_set()
