"""Each kernel against dense NumPy that shares no code with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_support import random_block, require_c_kernel, seeds
from numpy.testing import assert_allclose

from ebmc_cli.data.block import Block
from ebmc_cli.engine import conditioning, products
from ebmc_cli.engine.conditioning import Conditioner

pytestmark = pytest.mark.usefixtures("each_kernel")


def random_covariance(generator, size):
    root = generator.normal(size=(size, size))
    return root @ root.T / size + 0.3 * np.eye(size)


def check_conditioning(block, matrix, dof, conditioner, tolerance=1e-9):
    sums = conditioner.new_sums()
    solution = conditioner.solve(block, sums)
    gradient, pull = np.zeros(matrix.shape), np.zeros(len(matrix))
    for row in range(block.n_rows):
        at = slice(*block.indptr[row : row + 2])
        seen, y = block.items[at], block.values[at]
        inverse = np.linalg.inv(matrix[np.ix_(seen, seen)])
        alpha = inverse @ y
        weight = 1 if dof == np.inf else (dof + len(y)) / (dof + y @ alpha)
        gradient[np.ix_(seen, seen)] += weight * np.outer(alpha, alpha) - inverse
        pull[seen] += weight * alpha
        expected = (*alpha, y @ alpha, -np.linalg.slogdet(inverse)[1])
        found = (*solution.weights[at], solution.forms[row], solution.log_determinants[row])
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
    for found, expected in zip(conditioner.totals(sums), (gradient, pull), strict=True):
        assert_allclose(found, expected, atol=tolerance * (1 + np.abs(expected).max()))


@given(seeds, st.integers(0, 23), st.integers(1, 45), st.sampled_from([np.inf, 5]), st.booleans())
def test_conditioning(seed, rows, items, dof, dense_rows):
    generator = np.random.default_rng(seed)
    matrix = random_covariance(generator, items)
    conditioner = Conditioner(matrix, dof, dense_rows)
    assert (conditioner.missing_least <= items) == (dense_rows and items > 1)
    check_conditioning(random_block(generator, rows, items), matrix, dof, conditioner)


@given(seeds, st.integers(0, 23), st.integers(1, 20))
def test_pair_sums(seed, rows, items):
    block, sums = random_block(np.random.default_rng(seed), rows, items), np.ones((items, items, 2))
    conditioning.add_pair_sums(block, sums)
    for part, table in enumerate((block.dense(items), 1.0 * (block.dense(items) != 0))):
        assert_allclose(conditioning.symmetric(sums[..., part]), 1 + table.T @ table, atol=1e-12)


def test_long_rows_go_to_lapack_in_both_forms(monkeypatch):
    monkeypatch.setattr(conditioning, "LONG_ROW", 6)
    generator = np.random.default_rng(0)
    matrix = random_covariance(generator, 60)
    check_conditioning(random_block(generator, 80, 60), matrix, 4, Conditioner(matrix, 4, True))


def test_an_ill_conditioned_covariance_is_solved_directly():
    generator = np.random.default_rng(0)
    root = generator.normal(size=(30, 3))
    matrix = root @ root.T + 1e-7 * np.eye(30)
    assert Conditioner(matrix, dense_rows=True).missing_least == 31


@pytest.mark.parametrize("scale", [1e-40, 1e40])
def test_determinants_neither_overflow_nor_vanish(scale):
    block = Block(np.array([0, 50]), np.arange(50, dtype=np.int32), np.ones(50))
    solution = Conditioner(scale * np.eye(50)).solve(block)
    assert_allclose(solution.log_determinants, 50 * np.log(scale))


def test_a_matrix_that_is_not_positive_definite_is_an_error():
    block = Block(np.array([0, 2]), np.arange(2, dtype=np.int32), np.ones(2))
    with pytest.raises(np.linalg.LinAlgError):
        Conditioner(-np.eye(2)).solve(block)


@given(seeds, st.integers(1, 11), st.integers(1, 25))
def test_explained_variance(seed, rows, items):
    generator = np.random.default_rng(seed)
    matrix, cross = random_covariance(generator, items), generator.normal(size=(items + 1, items))
    block, targets = random_block(generator, rows, items), random_block(generator, rows, items + 1)
    expected = []
    for row, target in zip(targets.rows(), targets.items, strict=True):
        seen = block.slice(row, row + 1).items
        link = cross[target, seen]
        expected.append(link @ np.linalg.solve(matrix[np.ix_(seen, seen)], link))
    found = Conditioner(matrix).explained(block, np.pad(cross, ((0, 0), (0, 1))), targets)
    assert_allclose(found, expected, atol=1e-9)


@given(seeds, st.integers(0, 9), st.integers(1, 12), st.integers(0, 75), st.booleans())
def test_sparse_products(seed, rows, items, width, weighted):
    generator = np.random.default_rng(seed)
    block = random_block(generator, rows, items)
    by_user, by_item = generator.normal(size=(rows, width)), generator.normal(size=(items, width))
    weights = block.values if weighted else None
    dense = block.dense(items) if weighted else (block.dense(items) != 0) * 1.0
    assert_allclose(products.gather(block, by_item, weights), dense @ by_item, atol=1e-12)
    cells = (by_user @ by_item.T)[block.rows(), block.items]
    assert_allclose(products.dots(block, by_user, by_item), cells, atol=1e-12)
    expected = by_item + dense.T @ by_user
    products.scatter(block, by_user, by_item, weights)
    assert_allclose(by_item, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("indptr", "items"),
    [
        ([0, 2], [0, 3]),
        ([0, 2], [-1, 1]),
        ([0, 3], [0, 1]),
        ([1, 2], [0, 1]),
        ([0, 5, 2], [0, 1]),
        ([0, -1, 2], [0, 1]),
        ([0, 4], [0, 1, 1, 2]),
        ([0, 2], [2, 1]),
    ],
)
def test_the_c_kernel_refuses_rows_that_are_not_sets_of_items(indptr, items):
    require_c_kernel()
    block = Block(np.array(indptr), np.array(items, np.int32), np.ones(len(items)))
    with pytest.raises(ValueError, match="CSR"):
        Conditioner(np.eye(3), dense_rows=True).solve(block)


def test_the_c_kernel_refuses_arrays_of_the_wrong_size_or_type():
    require_c_kernel()
    block = Block(np.array([0, 2]), np.array([0, 2], np.int32), np.ones(2))
    one, table = np.ones(1), np.ones((1, 3))
    calls = [
        lambda: Conditioner(np.eye(3)).solve(block.with_values(one)),
        lambda: Conditioner(np.eye(3)).solve(block.with_values(np.ones(2, np.float32))),
        lambda: Conditioner(np.eye(3)).solve(block, np.zeros(5)),
        lambda: Conditioner(np.eye(3)).explained(block, np.eye(3), block),
        lambda: products.gather(block, np.ones((2, 4))),
        lambda: products.scatter(block, table, np.ones((3, 4))),
        lambda: products.dots(block, table, np.ones((3, 4))),
        lambda: conditioning.add_pair_sums(block, np.zeros((2, 2, 2))),
        lambda: conditioning.add_pair_sums(block, np.zeros((3, 3))),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"wrong|bad sizes|CSR"):
            call()
