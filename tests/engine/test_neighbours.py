"""The kernels for neighbours, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernel_support import block_of, require_c_kernel, seeds
from numpy.testing import assert_allclose

from ebmc_cli.engine import links, neighbours
from ebmc_cli.engine.products import transposed

pytestmark = pytest.mark.usefixtures("each_kernel")
sizes = st.integers(1, 70)


@given(seeds, sizes, sizes, st.integers(0, 40), st.floats(0, 1))
def test_neighbours_and_their_weights(seed, users, items, most, head_share):
    generator = np.random.default_rng(seed)
    pattern = generator.random((users, items)) < generator.random(items)
    weights, scales = (generator.uniform(0.5, 2, n).astype(np.float32) for n in (users, items))
    gram = (pattern.T * weights.astype(float)) @ pattern
    size = max(int(head_share * items), 1)
    head, by_user = np.zeros((size, size), np.float32), block_of(pattern)
    raters = transposed(by_user, items)
    found = neighbours.nearest(by_user, raters, 0, weights, scales, np.full(items, most), head)
    assert_allclose(head, gram[:size, :size], rtol=1e-5)

    own = np.diag(gram).astype(np.float32)
    diagonal = np.float32(1.5) * own + np.float32(3)
    solved = found.with_values(neighbours.regress(found, own, diagonal, head))
    for j in range(items):
        scores = gram[j] * scales * (np.arange(items) != j)
        chosen, shared = found.slice(j, j + 1)[1:3]
        assert_allclose(
            np.sort(scores[chosen])[::-1], np.sort(scores[scores > 0])[::-1][:most], rtol=1e-5
        )
        assert_allclose(shared, gram[j, chosen], rtol=1e-5)
        matrix = np.outer(shared, shared) / max(gram[j, j], 1e-9)
        inside = np.ix_(chosen < size, chosen < size)
        matrix[inside] = gram[np.ix_(chosen, chosen)][inside]
        np.fill_diagonal(matrix, diagonal[chosen])
        assert_allclose(solved.slice(j, j + 1).values, np.linalg.solve(matrix, shared), atol=3e-4)


@given(seeds, sizes, sizes, sizes)
def test_sums_over_links(seed, users, items, keys):
    generator = np.random.default_rng(seed)
    table, values, wanted = (
        generator.normal(size=shape).astype(np.float32) * (generator.random(shape) < 0.3)
        for shape in ((items, keys), (users, keys), (users, items))
    )
    rows, profile, targets = block_of(table, np.float32), block_of(values), block_of(wanted)
    terms = (values[:, None, :].astype(float) * table)[targets.rows(), targets.items]
    found = links.at_cells(rows, keys, profile, profile.values**2, targets)
    assert_allclose(found.sums, terms.sum(axis=1), atol=1e-12)
    assert_allclose(found.totals, (terms * values[targets.rows()]).sum(axis=1), atol=1e-12)
    assert np.array_equal(
        found.strongest, np.where(terms.max(axis=1) > 0, terms.argmax(axis=1), -1)
    )
    keyed, wide = links.by_key(rows, keys), values.astype(float)
    both = links.for_all(keyed, items, profile, profile.values**2)
    assert_allclose(both, [wide @ table.T, wide**2 @ table.T], atol=1e-12)
    assert_allclose(links.for_all(keyed, items, profile), both[:1], atol=1e-12)


def test_indices_out_of_range_are_refused():
    require_c_kernel()
    good, ones = block_of(np.eye(3), np.float32), np.ones(3, np.float32)
    bad, head = good._replace(items=good.items + 1), np.zeros((3, 3), np.float32)
    profile = good.with_values(np.ones(3))
    for call in (
        lambda: neighbours.nearest(bad, good, 0, ones, ones, np.ones(3, int), head),
        lambda: neighbours.nearest(good, bad, 0, ones, ones, np.ones(3, int), head),
        lambda: neighbours.nearest(good, good, 1, ones, ones, np.ones(3, int), head),
        lambda: neighbours.nearest(good, good, 0, ones, ones, np.array([2, -1, 1]), head),
        lambda: neighbours.regress(bad, ones, ones, head),
        lambda: neighbours.regress(good, ones[:2], ones, head),
        lambda: links.at_cells(bad, 3, profile, profile.values, good),
        lambda: links.at_cells(good, 3, profile, profile.values, bad),
        lambda: links.for_all(profile, 2, profile),
        lambda: links.for_all(profile, 3, bad.with_values(profile.values)),
        lambda: links.at_cells(good, 2, profile, profile.values, good),
    ):
        with pytest.raises(ValueError, match=r"valid|size|length"):
            call()
