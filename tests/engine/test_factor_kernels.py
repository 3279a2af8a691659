"""The low-rank model's half-step against a transcription of its formulas, a row at a time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_support import random_block, require_c_kernel, seeds
from numpy.testing import assert_allclose

from ebmc_cli.data.block import Block
from ebmc_cli.engine import packed, products
from ebmc_cli.engine.posteriors import Messages, Posteriors, Rows, SumsLayout

pytestmark = pytest.mark.usefixtures("each_kernel")
precisions = st.sampled_from([np.float32, np.float64])


def random_posteriors(generator, rows, size, dtype, partly_corrected):
    roots = generator.normal(size=(rows, size, size)) / size
    scalars = generator.uniform(0.1, 1, (rows, 4))
    if not partly_corrected:
        scalars[:, 3] = 1
    covariances = packed.pack(roots @ roots.swapaxes(1, 2)).astype(dtype)
    return Posteriors.of(generator.normal(size=(rows, size)) / size**0.5, covariances, scalars)


def literal(row, senders, trust, prior_linear, precision, weight):
    matrix, information, linear = precision.copy(), precision.copy(), prior_linear.copy()
    for sender, rating in zip(row.items, row.values, strict=True):
        w, o, echo, theta = senders.scalars[sender].astype(float)
        *v, b = senders.means[sender].astype(float)
        x, spread = np.append(v, 1), packed.unpack(senders.covariances[sender].astype(float))
        kappa = (1 + trust * theta * o) / (1 + theta * (o + echo))
        uncertainty = kappa * np.pad(spread[:-1, :-1], (0, 1))
        matrix += weight * w * (np.outer(x, x) + uncertainty)
        information += weight * w * (np.outer(x, x) / (1 + theta * o) + (1 - theta) * uncertainty)
        linear += weight * w * ((rating - b) * x - kappa * np.append(spread[-1, :-1], 0))
    mean, covariance = np.linalg.solve(matrix, linear), np.linalg.inv(information)
    count, (w, o, _, _) = max(len(row.items), 1), senders.scalars[row.items].T.astype(float)
    leverage = np.clip((len(mean) - np.trace(covariance @ precision)) / count, 0, 0.95)
    odds = leverage / (1 - leverage) * (1 + o.sum() / count)
    means = senders.means[row.items]
    errors = row.values - means[:, :-1] @ mean[:-1] - mean[-1] - means[:, -1]
    sums = np.sum(1 / (1 + odds + o)), w @ errors**2, np.sum((errors * (1 + odds + o)) ** 2)
    return [*mean, weight, odds, o.sum() / count, 1, *packed.pack(covariance)], sums


@given(
    seeds,
    st.integers(0, 19),
    st.sampled_from([1, 5, 40, 300]),
    st.integers(1, 17),
    precisions,
    st.booleans(),
    st.sampled_from(["direct", "reweighed", "summed first"]),
)
def test_half_step(seed, rows, n_senders, size, dtype, partly_corrected, way):
    generator = np.random.default_rng(seed)
    block = random_block(generator, rows if n_senders < 300 else rows // 5, n_senders)
    senders = random_posteriors(generator, n_senders, size, dtype, partly_corrected)
    root = generator.normal(size=(size, size))
    precision, dof = root @ root.T / size + np.eye(size), 8 * (way == "reweighed")
    receivers = Posteriors.blank(block.n_rows, size, dtype)
    receivers.means[:] = generator.normal(size=receivers.means.shape)
    receivers.weights[:] = 1 if dof else generator.uniform(0.5, 2, block.n_rows)
    given = receivers.padded_means.astype(float)

    messages = Messages(Rows.of(block, dtype), senders, 0.7, partly_corrected)
    if way == "summed first":
        sums, first = SumsLayout(size).zeros(block.n_rows, dtype), block.items % 2 == 0
        messages._replace(rows=Rows.of(block.select(first), dtype)).add_to(sums)
        messages = messages._replace(rows=Rows.of(block.select(~first), dtype), earlier=sums)
    residuals = messages.update(receivers, precision, dof)

    tolerance = 1e-6 if dtype == np.float64 else 3e-4
    for index, row in enumerate(block.pieces(1)):
        inputs = row, senders, 0.7, given[index, :size], precision
        expected, sums = literal(*inputs, given[index, size])
        if dof:
            count = dof + len(row.items)
            expected, sums = literal(*inputs, count / (count + sums[1] - sums[0]))
            assert_allclose(residuals[index], sums, rtol=tolerance, atol=tolerance)
        found = *receivers.padded_means[index, : size + 4], *receivers.covariances[index]
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@given(seeds, st.integers(0, 9), st.integers(1, 12))
def test_transposed(seed, rows, items):
    block = random_block(np.random.default_rng(seed), rows, items)
    assert np.array_equal(products.transposed(block, items).dense(rows), block.dense(items).T)


def test_the_c_kernel_refuses_tables_that_do_not_match():
    require_c_kernel()
    block = Block(np.array([0, 1, 3]), np.array([0, 0, 2], np.int32), np.ones(3))
    senders = random_posteriors(np.random.default_rng(0), 3, 2, float, False)
    rows, sums = Rows.of(block, float), SumsLayout(2).zeros(2, float)
    good = Messages(rows, senders, 1)
    calls = [
        lambda: good.add_to(sums[:1]),
        lambda: good.add_to(sums.astype(np.float32)),
        lambda: good._replace(senders=senders.part(slice(2))).add_to(sums),
        lambda: good._replace(senders=senders._replace(size=5)).add_to(sums),
        lambda: good._replace(rows=rows._replace(order=np.array([0, 1]))).add_to(sums),
        lambda: good._replace(rows=rows._replace(order=np.array([2]))).add_to(sums),
        lambda: good.update(Posteriors.blank(1, 2, float), np.eye(2)),
        lambda: good.update(Posteriors.blank(2, 2, float), np.eye(1)),
        lambda: products.transposed(block, 2),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"wrong|bad sizes|CSR"):
            call()
