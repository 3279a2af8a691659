"""A real Dask scheduler and worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import pytest
from numpy.testing import assert_allclose
from support import PYTHON, SAMPLE, Recorder, low_rank

import ebmc_cli
from ebmc_cli import reporting

distributed = pytest.importorskip("distributed")

Y = low_rank(12_000, 30, 2, observed=0.6)[1]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self._start("", "scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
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

    def add_worker(self, prelude=""):
        with distributed.Client(self.address, set_as_default=False) as client:
            count = len(client.nthreads())
            options = ("--no-nanny", "--nthreads", "1", "--local-directory", os.fspath(self.folder))
            worker = self._start(prelude, "worker", self.address, *options)
            client.wait_for_workers(count + 1, timeout=60)
        return worker

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def bare(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop()


def fit_with(reporter, **options):
    token = reporting.active.set(reporter)
    try:
        return ebmc_cli.fit(Y, **options)
    finally:
        reporting.active.reset(token)


def assert_same(found, expected):
    assert found.iterations == expected.iterations
    assert_allclose(found.complete(), expected.complete(), rtol=0, atol=1e-9)
    assert_allclose(found.covariance(), expected.covariance(), rtol=0, atol=1e-9)


def test_the_cluster_gives_the_local_model_even_if_a_worker_dies(ebmc, bare):
    bare.add_worker()
    victim = bare.add_worker()
    for method in ("paper", "full", "factor"):
        reporter = Recorder()
        found = fit_with(reporter, method=method, scheduler=bare.address, memory_limit="2MB")
        assert any("4 shards on 2 workers" in note for note in reporter.notes)
        assert_same(found, ebmc_cli.fit(Y, method=method))
    assert "workers at" in ebmc("fit", SAMPLE, "--scheduler", bare.address).err

    class Killer(Recorder):
        def iteration(self, row):
            if row.iteration == 3:
                victim.kill()

    reporter = Killer()
    found = fit_with(reporter, method="factor", scheduler=bare.address)
    assert any("worker was lost" in note for note in reporter.notes)
    assert_same(found, ebmc_cli.fit(Y, method="factor"))


def test_no_worker_and_a_worker_without_the_package_are_named(ebmc, bare, monkeypatch):
    monkeypatch.setattr("ebmc_cli.engine.cluster.WORKER_SECONDS", 1)
    assert "dask worker" in ebmc("fit", SAMPLE, "--scheduler", bare.address, status=2).err
    bare.add_worker("import sys; sys.modules['ebmc_cli'] = None")
    assert "does not have ebmc" in ebmc("fit", SAMPLE, "--scheduler", bare.address, status=2).err


def test_an_unreachable_scheduler_is_named(ebmc, monkeypatch):
    monkeypatch.setattr("ebmc_cli.engine.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound but not listening, so that the port is nobody else's
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "dask scheduler" in ebmc("fit", SAMPLE, "--scheduler", address, status=2).err


def test_a_missing_extra_is_named(ebmc, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in ebmc("fit", SAMPLE, "--scheduler", "unused", status=2).err
