"""What the paper's other estimators share: their algebra, and how they treat awkward ratings."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from algebra_support import complete, error, problem, soft_threshold
from hypothesis import given as drawn
from hypothesis import strategies
from hypothesis.extra.numpy import array_shapes, arrays
from support import fit_method, ratings_of

import ebmc_cli
from ebmc_cli import reporting
from ebmc_cli.errors import EbmcError
from ebmc_cli.methods.algebra.pattern import Pattern
from ebmc_cli.methods.algebra.spectrum import (
    SparsePlusLowRank,
    TruncatedSvd,
    shrink,
    squared_distance,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RIVALS = ["soft-impute", "svt", "optspace"]
METHODS = ["efron-morris", *RIVALS]
DEGENERATE = sorted((Path(__file__).parents[1] / "reading/inputs/degenerate").iterdir())
CAUSES = ("all zero", "diverged", "fully observed", "more users", "singular", "single item")


@pytest.mark.parametrize("observed", [0.03, 0.5])
@pytest.mark.parametrize("items", [100, 400])
def test_shrinking_matches_a_dense_svd(items, observed):
    _, given = problem(600, items, 1, 1.0, observed)
    given[:, 0] = given[0] = 1.0
    block = ratings_of(given).block(0, 600)
    pattern, generator = Pattern(block, items), np.random.default_rng(0)
    left, right = generator.normal(size=(600, 21)), generator.normal(size=(items, 21))
    product = left @ right.T
    np.testing.assert_allclose(pattern.sample(left, right), product[~np.isnan(given)], atol=1e-12)
    matrix = SparsePlusLowRank(pattern, block.values, left, right)
    first = shrink(matrix, 150.0, TruncatedSvd.zero(pattern).basis, 0)
    second = shrink(matrix, 130.0, first.basis, 0)
    dense = [shrunk.left @ shrunk.right.T for shrunk in (first, second)]
    assert error(dense[1], soft_threshold(np.nan_to_num(given) + product, 130.0)) < 1e-3
    assert squared_distance(first, second) == pytest.approx(np.sum((dense[0] - dense[1]) ** 2))


def assert_finite_or_explained(matrix, method, **settings):
    try:
        outcome = np.isfinite(complete(matrix, method, **settings)[0]).all()
    except EbmcError as refusal:
        outcome = any(cause in str(refusal) for cause in CAUSES)
    assert outcome


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("path", DEGENERATE, ids=lambda path: path.stem)
def test_degenerate_files(path, method):
    users, items, values = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    matrix = np.full((int(users.max()), int(items.max())), np.nan)
    matrix[users.astype(int) - 1, items.astype(int) - 1] = values
    assert_finite_or_explained(matrix, method)


@pytest.mark.parametrize("method", METHODS)
@drawn(
    matrix=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=7),
        elements=strategies.sampled_from([0.0, 1.0, -2.5, 4.0, np.nan]),
    ).filter(lambda matrix: not np.isnan(matrix).all()),
    scale=strategies.sampled_from([1.0, 1e-300, 1e-40, 1e49]),
)
def test_tiny_matrices_at_any_scale(method, matrix, scale):
    assert_finite_or_explained(matrix * scale, method, max_iter=25)


class Interrupter(reporting.Reporter):
    def iteration(self, row):
        if row.iteration == 3:
            raise KeyboardInterrupt


@pytest.mark.filterwarnings("ignore:.*max_iter")
@pytest.mark.parametrize("method", RIVALS)
def test_a_resumed_fit_ends_with_the_same_bits(method, tmp_path):
    _, given = problem(170, 160, 2, 1.0, 0.4)
    options = {"method": method, "max_iter": 6, "checkpoint": tmp_path / "fit.npz"}
    whole = ebmc_cli.fit(given, checkpoint_every=1e9, **options).complete()
    with reporting.reporting_to(Interrupter()), pytest.raises(KeyboardInterrupt):
        ebmc_cli.fit(given, checkpoint_every=0, **options)
    assert np.array_equal(ebmc_cli.fit(given, resume=True, **options).complete(), whole)


@pytest.mark.parametrize("method", RIVALS)
def test_no_dense_array_is_formed(method):
    generator = np.random.default_rng(0)
    given = np.full((2000, 4000), np.nan)
    given.flat[generator.choice(given.size, 100_000)] = 3.0
    ratings = ratings_of(given)
    tracemalloc.start()
    fit_method(ratings, method, max_iter=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < given.nbytes / 2
