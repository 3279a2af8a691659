import numpy as np
import pytest
from algebra_support import complete, error, problem

from ebmc_cli import machine
from ebmc_cli.errors import EbmcError


@pytest.mark.parametrize(("users", "items"), [(2000, 12), (14, 12), (30, 1)])
@pytest.mark.parametrize("sigma2", [1.0, 6.0])
def test_it_shrinks_the_singular_values_as_stein_showed(users, items, sigma2):
    _, given = problem(users, items, 1, 1.0, 1.0)
    estimate, fit = complete(given, "efron-morris", sigma2_init=sigma2)
    left, singular, right = np.linalg.svd(given, full_matrices=False)
    shrunk = singular - sigma2 * (users - items - 1) / singular
    np.testing.assert_allclose(estimate, left * shrunk @ right, atol=1e-9)
    assert (fit.sigma2, fit.history.stop_reason) == (sigma2, "closed_form")
    assert np.linalg.eigvalsh(fit.predictor.covariance).min() > -1e-9


def test_it_finds_the_noise_variance_and_beats_the_ratings():
    truth, given = problem(400, 60, 3, 4.0, 1.0)
    estimate, fit = complete(given, "efron-morris")
    assert fit.sigma2 == pytest.approx(4, rel=0.1)
    assert error(estimate, truth) < 0.6 * error(given, truth)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (problem(30, 5, 2, 1.0, 0.9)[1], "fully observed"),
        (problem(6, 5, 2, 1.0, 1.0)[1], "two more users than items"),
        (problem(30, 5, 2, 0.0, 1.0)[1], "singular"),
        (problem(30, 1, 1, 1.0, 1.0)[1], "sigma2_init="),
    ],
)
def test_a_refusal_names_its_cause(given, cause):
    with pytest.raises(EbmcError, match=cause):
        complete(given, "efron-morris")


def test_it_refuses_what_cannot_fit_in_memory(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 100)
    with pytest.raises(EbmcError, match="100 bytes"):
        complete(problem(30, 5, 2, 1.0, 1.0)[1], "efron-morris")
