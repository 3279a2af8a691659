import json
from pathlib import Path

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import Recorder, completed, fit_method, low_rank, ratings_of

import ebmc_cli
from ebmc_cli import machine

REFERENCE = Path(__file__).parent / "reference"


@pytest.mark.parametrize("noise", ["scalar", "per-item"])
def test_matches_the_authors_program(each_kernel, noise):
    expected = json.loads((REFERENCE / f"{noise}-noise.json").read_text())
    model = ebmc_cli.fit(REFERENCE / "ratings.csv", method="paper", sigma2_init=1, noise=noise)
    assert model.iterations == expected["iterations"]
    assert_allclose(model.sigma2, expected["sigma2"], rtol=0, atol=1e-8)
    assert_allclose(model.covariance(), expected["covariance"], rtol=0, atol=1e-8)
    assert_allclose(model.complete(), expected["completed"], rtol=0, atol=1e-8)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(2, 22), st.floats(0.3, 1), st.sampled_from([1e-3, 2.0]))
def test_matches_the_algorithm_as_printed(each_kernel, seed, items, observed, tol_loglik):
    y = low_rank(60, items, 2, observed=observed, seed=seed)[1]
    m, covariance, noise, likelihoods = literal.algorithm(y, 1.5, tol_loglik)
    ratings = ratings_of(y)
    fit = fit_method(ratings, "paper", sigma2_init=1.5, tol_loglik=tol_loglik)
    assert_allclose([row.log_likelihood for row in fit.history.log], likelihoods, rtol=1e-9)
    assert_allclose(completed(fit, ratings), m, atol=1e-8)
    assert_allclose(fit.predictor.covariance, covariance, atol=1e-8)
    assert fit.sigma2 == pytest.approx(noise, rel=1e-8)


@pytest.mark.parametrize("noise", ["scalar", "per-item"])
def test_the_likelihood_never_falls(noise):
    ratings = ratings_of(low_rank(150, 20, 3)[1])
    fit = fit_method(ratings, "paper", noise=noise, tol_change=0, max_iter=150)
    assert len(fit.history.log) > 50
    assert np.diff([row.log_likelihood for row in fit.history.log]).min() > -1e-9


def test_warns_of_ratings_that_it_is_not_made_for():
    reporter = Recorder()
    fit = fit_method(ratings_of(low_rank(10, 20, 2)[1] + 9), "paper", reporter, max_iter=2)
    shape, mean, unfinished = reporter.warnings
    assert "more users than items" in shape
    assert "mean zero" in mean
    assert "--method auto" in mean
    assert "--max-iter 8" in unfinished
    assert (fit.history.converged, fit.history.stop_reason) == (False, "max_iter")


@pytest.mark.parametrize("method", ["paper", "full"])
def test_a_dense_method_refuses_more_memory_than_there_is(monkeypatch, method):
    monkeypatch.setattr(machine, "memory", lambda: 1 << 20)
    with pytest.raises(ebmc_cli.EbmcError, match=r"needs about .* MB.*method=.factor"):
        fit_method(ratings_of(low_rank(5, 400, 1)[1]), method)
