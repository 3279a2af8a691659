"""A real Dask scheduler and worker processes, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import PYTHON, SAMPLE, Recorder, low_rank, ratings_of, shop, signalling_ebmc

import ebmc_cli
from ebmc_cli import reporting
from ebmc_cli.engine.cluster import DaskExecutor

distributed = pytest.importorskip("distributed")

Y = low_rank(12_000, 30, 2, observed=0.6)[1]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# By default, a scheduler keeps trying for 30 s to reach a worker that has just died.
IMPATIENT = "import os; os.environ['DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT'] = '3s'"


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start(
            IMPATIENT, "scheduler", "--port", "0", "--scheduler-file", "scheduler.json"
        )
        deadline = time.monotonic() + 60
        while True:
            try:
                self.address = json.loads((folder / "scheduler.json").read_text())["address"]
                return
            except (OSError, ValueError):
                assert time.monotonic() < deadline, "the scheduler did not start"
                time.sleep(0.05)

    def _start(self, prelude, *words):
        program = f"{prelude}\nfrom dask.__main__ import main\nmain()"
        with (self.folder / "log").open("a") as log:
            command = [*PYTHON, "-c", program, *words, *LOOPBACK]
            self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=log))
        return self.processes[-1]

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def add_worker(self, prelude=""):
        """Start a worker, and return its process with an `address` attribute added."""
        with self.client() as client:
            before = set(client.nthreads())
            options = ("--no-nanny", "--nthreads", "1", "--local-directory", os.fspath(self.folder))
            worker = self._start(prelude, "worker", self.address, *options)
            client.wait_for_workers(len(before) + 1, timeout=60)
            (worker.address,) = set(client.nthreads()) - before
        return worker

    def limit_memory(self, worker, limit):
        """Dask's own monitor then pauses or resumes it, with nothing to spill."""

        def limit_it(dask_worker):
            manager = dask_worker.memory_manager
            manager.memory_limit, manager.memory_spill_fraction = limit, False

        with self.client() as client:
            client.run(limit_it, workers=[worker.address])
            while (worker.address in client.sync(client.scheduler.ncores_running)) == (limit == 1):
                time.sleep(0.05)

    def bytes_held(self):
        def count(dask_scheduler):
            return {address: w.nbytes for address, w in dask_scheduler.workers.items()}

        with self.client() as client:
            return client.run_on_scheduler(count)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    """A scheduler with no workers yet."""
    monkeypatch.setattr("ebmc_cli.engine.cluster.POLL_SECONDS", 0.3)
    monkeypatch.setattr("ebmc_cli.engine.cluster.CONNECT_SECONDS", 60)
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop()


class Scripted(Recorder):
    """Does something at the end of given iterations."""

    def __init__(self, actions):
        super().__init__()
        self.actions, self.results = actions, {}

    def iteration(self, row):
        if row.iteration in self.actions:
            self.results[row.iteration] = self.actions[row.iteration]()

    def said(self, words):
        return [note for note in self.notes if words in note]


def fit_with(reporter, **options):
    with reporting.reporting_to(reporter):
        return ebmc_cli.fit(Y, **options)


def assert_same(found, expected):
    assert found.iterations == expected.iterations
    assert_allclose(found.complete(), expected.complete(), rtol=0, atol=1e-9)
    assert_allclose(found.covariance(), expected.covariance(), rtol=0, atol=1e-9)


def test_the_cluster_gives_the_local_model_even_if_a_worker_dies(ebmc, cluster):
    cluster.add_worker()
    victim = cluster.add_worker()
    for method in ("paper", "full", "factor"):
        reporter = Recorder()
        options = {"method": method, "max_iter": 12}
        found = fit_with(reporter, scheduler=cluster.address, memory_limit="2MB", **options)
        assert any("4 shards on 2 workers" in note for note in reporter.notes)
        assert_same(found, fit_with(Recorder(), **options))
    ratings, items = shop(users=800)
    users = pd.DataFrame({"user": range(800), "age": np.arange(800) % 50})
    more = {"item_features": items, "user_features": users, "use_time": True, "max_iter": 12}
    with warnings.catch_warnings(action="ignore"):
        there, here = (
            ebmc_cli.fit(ratings, scheduler=one, **more) for one in (cluster.address, None)
        )
    assert there.describe()["likeness"] == here.describe()["likeness"] != []
    assert_same(there, here)
    assert [row.item for row in there.recommend(7)] == [row.item for row in here.recommend(7)]
    assert "workers at" in ebmc("fit", SAMPLE, "--scheduler", cluster.address).err

    reporter = Scripted({3: victim.kill})
    found = fit_with(reporter, scheduler=cluster.address, **options)
    assert reporter.said("worker was lost")
    assert_same(found, fit_with(Recorder(), **options))


def test_a_late_worker_gets_its_share_and_a_paused_one_loses_it(cluster, monkeypatch):
    first = cluster.add_worker()
    reporter = Scripted(
        {
            1: lambda: cluster.add_worker("import os; os.environ['EBMC_KERNEL'] = 'numpy'"),
            2: cluster.bytes_held,
            3: lambda: cluster.limit_memory(first, 1),
            4: lambda: cluster.limit_memory(first, 1 << 40),
            6: cluster.bytes_held,
        }
    )
    options = {"method": "paper", "max_iter": 7, "tol_loglik": 0, "tol_change": 0}
    assert_same(
        fit_with(reporter, scheduler=cluster.address, **options), fit_with(Recorder(), **options)
    )
    late, shared, after = (reporter.results[number] for number in (1, 2, 6))
    all_ratings = 12 * np.isfinite(Y).sum()
    assert 0.5 < shared[late.address] / all_ratings < 0.7
    assert 0.5 < shared[first.address] / all_ratings < 0.7
    assert after[first.address] == 0
    assert len(reporter.said("joined")) == len(reporter.said(f"{first.address} is paused")) == 1
    assert late.address in reporter.said("NumPy kernel")[-1]

    # Now the pause comes with tasks already queued, and there is nowhere else to go.
    late.kill()
    monkeypatch.setattr("ebmc_cli.engine.cluster.WORKER_SECONDS", 0.5)
    with closing(DaskExecutor(ratings_of(Y), cluster.address, 1, Recorder())) as executor:
        results = executor.map(lambda blocks, _: {"n": np.zeros(1)}, None)
        next(results)
        cluster.limit_memory(first, 1)
        with pytest.raises(ebmc_cli.EbmcError, match="Every worker is paused"):
            list(results)


def test_results_come_once_and_in_order_with_all_that_blocks_carry(cluster):
    def keys(blocks, _):
        return {"keys": np.concatenate([block.keys for block in blocks])}

    cluster.add_worker()
    victim, ratings, found = cluster.add_worker(), ratings_of(np.tile(Y, (4, 1))).keyed(), []
    with closing(DaskExecutor(ratings, cluster.address, 1, Recorder())) as executor:
        for result in executor.map(keys, None):
            found.append(result["keys"])
            victim.kill()
    assert len(found) == 16
    assert np.array_equal(np.concatenate(found), ratings.block(0, ratings.n_users).keys)


def test_ctrl_c_and_a_lost_scheduler_print_no_traceback(cluster, tmp_path):
    def fit_until(process, number):
        words = ["fit", SAMPLE, "--scheduler", cluster.address, "-q"]
        command = [*signalling_ebmc(2, number, process), *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    cluster.add_worker()
    done = fit_until(0, signal.SIGINT)
    assert (done.returncode, done.stderr.strip()) == (130, "")
    done = fit_until(cluster.scheduler.pid, signal.SIGKILL)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: Lost the cluster")
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("content", [None, "missing", "not a certificate"])
def test_tls_without_certificates_asks_for_them(ebmc, tmp_path, closed_port, content):
    import dask

    file = tmp_path / "ca.pem"
    if content == "not a certificate":
        file.write_text(content)
    with dask.config.set({"distributed.comm.tls.ca-file": content and str(file)}):
        error = ebmc("fit", SAMPLE, "--scheduler", f"tls://{closed_port}", status=2).err
    assert "TLS__CA_FILE" in error
    assert "dask scheduler" not in error


def test_no_worker_and_a_worker_without_the_package_are_named(ebmc, cluster, monkeypatch):
    monkeypatch.setattr("ebmc_cli.engine.cluster.WORKER_SECONDS", 1)
    assert "dask worker" in ebmc("fit", SAMPLE, "--scheduler", cluster.address, status=2).err
    cluster.add_worker("import sys; sys.modules['ebmc_cli'] = None")
    assert "does not have ebmc" in ebmc("fit", SAMPLE, "--scheduler", cluster.address, status=2).err


@pytest.fixture
def closed_port():
    with socket.socket() as ours:  # bound but not listening, so that the port is nobody else's
        ours.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{ours.getsockname()[1]}"


def test_an_unreachable_scheduler_is_named(ebmc, monkeypatch, closed_port):
    monkeypatch.setattr("ebmc_cli.engine.cluster.CONNECT_SECONDS", 1)
    error = ebmc("fit", SAMPLE, "--scheduler", f"tcp://{closed_port}", status=2).err
    assert "dask scheduler" in error


def test_a_missing_extra_is_named(ebmc, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask[distributed]" in ebmc("fit", SAMPLE, "--scheduler", "unused", status=2).err
