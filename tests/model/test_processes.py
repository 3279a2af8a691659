"""A model in a program with several threads or processes."""

import copy
import multiprocessing
import os
import pickle
import pickletools
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import methodcaller

import numpy as np
import pytest
from support import ROOT, SAMPLE, low_rank
from threadpoolctl import threadpool_info, threadpool_limits

import ebmc_cli
from ebmc_cli.engine.blas import one_blas_thread

FIXTURES = sorted(path.parent for path in ROOT.glob("tests/model/format-*/*/model.json"))


def named_in(pickled):
    texts = (argument for _, argument, _ in pickletools.genops(pickled))
    return {text for text in texts if isinstance(text, str) and text.startswith("ebmc_cli")}


@pytest.mark.parametrize("folder", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_loaded_model_pickles_whole_and_names_nothing_private(folder):
    model = ebmc_cli.load(folder)
    pickled = pickle.dumps(model)
    assert named_in(pickled) == {"ebmc_cli"}
    again = pickle.loads(pickled)
    ask = methodcaller("recommend" if folder.name == "log" else "predict", model.users)
    assert ask(again) == ask(model)
    versions = dict.fromkeys(["format_version", "ebmc_version"])
    assert again.describe() | versions == model.describe() | versions


def test_an_imputer_pickles_and_names_nothing_private():
    table = low_rank(80, 6, 2, observed=0.8)[1]
    imputer = ebmc_cli.Imputer().fit(table)
    assert named_in(pickle.dumps(imputer)) == {"ebmc_cli"}
    assert np.array_equal(
        pickle.loads(pickle.dumps(imputer)).transform(table), imputer.transform(table)
    )


def test_a_model_goes_to_another_process_and_a_copy_is_updated_alone():
    model = ebmc_cli.load(FIXTURES[-1])
    ask = methodcaller("recommend", model.users[0])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(ask, model).result() == ask(model)
    for duplicate in (copy.copy, copy.deepcopy):
        assert len(duplicate(model).update(forget_users=[3]).users) == len(model.users) - 1


def threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_a_blas_that_turns_up_threaded_during_a_computation_is_limited_too():
    with threadpool_limits(2, "blas"):
        with one_blas_thread():
            threadpool_limits(2, "blas")  # as a library that has just been loaded would be
            with one_blas_thread():
                assert threads() == {1}
        assert threads() == {2}


def test_blas_is_restored_by_another_thread_than_the_one_that_limited_it():
    script = """
import numpy
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from ebmc_cli.engine.blas import one_blas_thread

def show():
    print(*{one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"})

first, second = one_blas_thread(), one_blas_thread()
show()
with ThreadPoolExecutor(1) as pool:
    pool.submit(first.__enter__).result()
    with second:
        pool.submit(first.__exit__, None, None, None).result()
        show()
    show()
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    before, during, after = subprocess.check_output([sys.executable, "-c", script], env=env).split()
    assert (during, after) == (b"1", before)


@pytest.mark.parametrize("method", ["full", "factor"])
def test_a_ranking_fitted_beside_the_method_equals_one_fitted_after_it(method):
    after, beside = (ebmc_cli.fit(SAMPLE, method=method, threads=n) for n in (1, 2))
    assert beside.recommend() == after.recommend()


def test_the_callers_blas_threads_are_its_own(monkeypatch):
    monkeypatch.setattr("ebmc_cli.model.query.scoring.CELLS_AT_ONCE", 1)
    model = ebmc_cli.fit(SAMPLE)
    with threadpool_limits(2, "blas"):
        own, streams = threads(), [model.predict_all(), model.recommend_all()]
        for stream in streams:
            next(stream)
            assert threads() == own
        for stream in streams:
            list(stream)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(ebmc_cli.fit, [SAMPLE] * 8))
        assert threads() == own


def test_a_fresh_model_can_pass_between_processes():
    model = ebmc_cli.fit(SAMPLE)
    assert pickle.loads(pickle.dumps(model)).predict(42) == model.predict(42)
