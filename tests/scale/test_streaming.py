"""Threads, disk, resuming and warm starts change how a fit runs, and not its result."""

import os
import signal
import subprocess

import numpy as np
import pytest
from support import JSON, PYTHON, SAMPLE, low_rank, shop, signalling_ebmc, write_ratings

import ebmc_cli

each_method = pytest.mark.parametrize("method", ["paper", "full", "factor"])
Y = low_rank(3000, 40, 4)[1]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_ratings(tmp_path_factory.mktemp("ratings") / "r.csv", Y)


@each_method
def test_any_number_of_threads_gives_the_same_bits(method):
    y = low_rank(12_000, 30, 2, observed=0.6)[1]
    one, three = (ebmc_cli.fit(y, method=method, threads=count) for count in (1, 3))
    assert np.array_equal(one.complete(), three.complete())


@each_method
def test_on_disk_equals_in_memory(ebmc, tmp_path, path, method):
    (tmp_path / "scratch").mkdir()
    results = []
    for options in ((), ("--memory-limit", "500kB", "--temp-dir", "scratch")):
        assert ("from disk" in ebmc("fit", path, "--method", method, *options).err) == bool(options)
        scores = ebmc("evaluate", path, "--method", method, *JSON, *options).json
        results.append(
            (ebmc("predict", "--all", "--top", 2, *options).out, scores["rmse"], scores["ndcg_10"])
        )
    assert results[0] == results[1]
    assert os.listdir(tmp_path / "scratch") == []


@each_method
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_fit_resumes_to_the_same_model(ebmc, tmp_path, path, method, number):
    settings = ["--method", method, *(["--tol-change", "1e-7"] if method == "paper" else [])]
    (tmp_path / "scratch").mkdir()
    running = ["--checkpoint-every", "0", "--memory-limit", "500kB", "--temp-dir", "scratch"]
    checkpoint = tmp_path / ".ebmc-model.checkpoint"
    fit = subprocess.run([*signalling_ebmc(5, number), "fit", path, "-q", *settings, *running])
    assert fit.returncode == (130 if number == signal.SIGINT else -number)
    assert os.listdir(tmp_path / "scratch") == []

    assert "the ratings changed" in ebmc("fit", SAMPLE, *settings, "--resume", status=2).err
    assert "--seed changed" in ebmc("fit", path, *settings, "--seed", 1, "--resume", status=2).err
    assert "Resuming after iteration 4" in ebmc("fit", path, *settings, "--resume").err
    assert not checkpoint.exists()
    ebmc("fit", path, *settings, "-o", "whole")
    resumed, whole = ebmc_cli.load("ebmc-model"), ebmc_cli.load("whole")
    assert resumed.iterations == whole.iterations
    assert np.array_equal(resumed.complete(), whole.complete())


def test_a_fit_clears_the_half_written_checkpoints_of_killed_ones(ebmc, tmp_path):
    program = "import numpy, os; numpy.savez = lambda *_, **__: os.kill(os.getpid(), 9)\n"
    program += "from ebmc_cli.cli.main import run; run()"
    subprocess.run([*PYTHON, "-c", program, "fit", SAMPLE, "--checkpoint-every", "0"])
    assert len(os.listdir(tmp_path)) == 1
    for name in (".ebmc-model.checkpoint.4242", ".ebmc-model.checkpoint.mine"):
        (tmp_path / name).touch()
    ebmc("fit", SAMPLE)
    assert sorted(os.listdir(tmp_path)) == [".ebmc-model.checkpoint.mine", "ebmc-model"]


def test_a_damaged_checkpoint_is_refused(ebmc, tmp_path):
    (tmp_path / ".ebmc-model.checkpoint").write_bytes(b"PK\x03\x04 and no more")
    assert "damaged" in ebmc("fit", SAMPLE, "--resume", status=2).err


@each_method
def test_a_warm_start_takes_new_users_and_items_in_fewer_iterations(method):
    truth, y = low_rank(3000, 60, 5, observed=0.25)
    earlier = ebmc_cli.fit(y[:2800, :59], method=method)
    cold, warm = (ebmc_cli.fit(y, method=method, warm_start=start) for start in (None, earlier))
    assert warm.iterations <= 0.6 * cold.iterations
    for part, most in ((np.s_[:], 1.02), (np.s_[2800:], 1.02), (np.s_[:, 59], 1.15)):
        cold_error, warm_error = (
            np.linalg.norm((m.complete() - truth)[part]) for m in (cold, warm)
        )
        assert warm_error < most * cold_error


@pytest.mark.filterwarnings("ignore")
def test_a_fit_with_features_and_time_resumes_to_the_same_model(tmp_path):
    ratings, items = shop()
    options = {"use_time": True, "checkpoint": tmp_path / "state", "checkpoint_every": 0}
    whole = ebmc_cli.fit(ratings, item_features=items, **options)
    changed = items.assign(year=items.year[::-1].values)
    with pytest.raises(ebmc_cli.EbmcError, match="Cannot resume"):
        ebmc_cli.fit(ratings, item_features=changed, resume=True, **options)
    resumed = ebmc_cli.fit(ratings, item_features=items, resume=True, **options)
    assert "time" in whole.describe()["likeness"]
    assert resumed.predict(7, at=1_600_604_800) == whole.predict(7, at=1_600_604_800)
    assert resumed.recommend(7) == whole.recommend(7)
