import numpy as np
import pytest
from algebra_support import complete, error, problem, soft_threshold

from ebmc_cli.errors import EbmcError


def literal_svt(given, sigma):
    seen, values = ~np.isnan(given), np.nan_to_num(given)
    tau, delta = 5 * np.sqrt(given.size), 1.2 / seen.mean() / np.sqrt(2)
    kick = np.ceil(tau / (delta * np.linalg.norm(values, 2))) * delta * values
    above, below = np.maximum(kick, 0), np.maximum(-kick, 0)
    for iteration in range(1, 1001):
        estimate = soft_threshold(above - below, tau)
        if np.abs(values - estimate)[seen].max() < 2 * sigma:
            return estimate, iteration
        above = seen * np.maximum(above + delta * (values - estimate - sigma), 0)
        below = seen * np.maximum(below + delta * (estimate - values - sigma), 0)
    raise AssertionError("the reference did not stop")


@pytest.mark.parametrize("shape", [(150, 40), (40, 150)])
def test_it_matches_a_dense_transcription(shape):
    _, given = problem(*shape, 3, 0.5, 0.6)
    estimate, fit = complete(given, "svt", sigma2_init=0.5)
    expected, iterations = literal_svt(given, 0.5**0.5)
    np.testing.assert_allclose(estimate, expected, atol=1e-8)
    assert (len(fit.history.log), fit.history.stop_reason) == (iterations, "within_noise")


def test_subspace_iteration_stays_near_the_dense_transcription():
    _, given = problem(170, 160, 3, 1.0, 0.5)
    estimate, _ = complete(given, "svt", sigma2_init=1.0)
    assert error(estimate, literal_svt(given, 1.0)[0]) < 0.02


def test_it_recovers_a_noiseless_matrix():
    truth, given = problem(100, 80, 3, 0.0, 0.5)
    estimate, fit = complete(given, "svt", sigma2_init=1e-20)
    assert error(estimate, truth) < 1e-3
    assert (fit.details["rank"], fit.history.stop_reason) == (3, "residual")


def test_it_estimates_the_noise_variance_when_not_told():
    _, fit = complete(problem(200, 60, 3, 2.0, 0.6)[1], "svt")
    assert fit.sigma2 == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("max_iter", [None, 6])
def test_divergence_is_reported_as_such_even_when_cut_short(max_iter):
    _, given = problem(200, 100, 3, 1.0, 0.08)
    given[:30, :30] = problem(30, 30, 3, 1.0, 1.0)[1] + 5
    with pytest.raises(EbmcError, match="svt diverged"):
        complete(given, "svt", sigma2_init=1.0, max_iter=max_iter)
