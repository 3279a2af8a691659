import numpy as np
import pytest
from algebra_support import complete, error, problem
from support import ratings_of

from ebmc_cli.methods import optspace
from ebmc_cli.methods.algebra.observed import Observed
from ebmc_cli.methods.algebra.pattern import Pattern


@pytest.mark.parametrize("shape", [(300, 60), (60, 300), (400, 350)])
def test_it_recovers_a_noiseless_matrix_and_its_rank(shape):
    truth, given = problem(*shape, 4, 0.0, 0.5)
    estimate, fit = complete(given, "optspace")
    assert error(estimate, truth) < 1e-5
    assert (fit.details["rank"], fit.history.stop_reason) == (4, "residual")


def test_with_noise_it_ends_where_alternating_least_squares_does():
    _, given = problem(120, 50, 3, 1.0, 0.6)
    estimate, fit = complete(given, "optspace")

    def regress(matrix, fixed):
        rows = ((fixed[~np.isnan(row)], row[~np.isnan(row)]) for row in matrix)
        return np.array([np.linalg.lstsq(*row, rcond=None)[0] for row in rows])

    right = np.linalg.svd(np.nan_to_num(given))[2][:3].T
    for _ in range(20):
        left = regress(given, right)
        right = regress(given.T, left)
    assert error(estimate, left @ right.T) < 3e-3
    assert fit.history.stop_reason == "stationary"


def test_trimming_thins_only_the_crowded_lines():
    _, given = problem(80, 50, 2, 1.0, 0.2)
    given[0], given[:, 0] = 1.0, 1.0
    ratings = ratings_of(given)
    block = ratings.block(0, 80)
    trimmed = optspace.trim(Observed(Pattern(block, 50), block.values, False), 0)
    kept = ~np.isnan(trimmed.pattern.block.dense(50, np.nan))
    assert kept.sum(axis=1).max() <= np.ceil(2 * len(ratings) / 80)
    assert kept.sum(axis=0).max() == np.ceil(2 * len(ratings) / 50)
    assert (kept == ~np.isnan(given))[1:, 1:].all()


def test_the_rank_is_guessed_at_the_gap():
    singular = np.concatenate([np.linspace(230, 130, 7), np.linspace(70, 40, 60)])
    assert optspace.guess_rank(singular, 150) == 7
    assert optspace.guess_rank(np.array([5.0, 4, 0, 0, 0]), 150) == 2
    assert optspace.guess_rank(np.ones(5), 1) == 1
