"""The sparse search for each row's best items, against the dense formula."""

import numpy as np
import pytest
from kernel_support import block_of, require_c_kernel
from numpy.testing import assert_allclose

from ebmc_cli.data.block import empty_rows
from ebmc_cli.engine import candidates
from ebmc_cli.engine.candidates import Prior

ROWS, KEYS, ITEMS = 25, 40, 700


@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("size", [1, 30, 600, ITEMS, 10_000])
@pytest.mark.parametrize("density", [0.05, 0.6])
def test_the_best_items_are_those_of_the_dense_scores(size, density):
    random = np.random.default_rng(0)
    profile = random.random((ROWS, KEYS)) * (random.random((ROWS, KEYS)) < 0.2)
    profile[0] = 0
    links = random.normal(size=(KEYS, ITEMS)) * (random.random((KEYS, ITEMS)) < density)
    excluded = random.random((ROWS, ITEMS)) < 0.05
    factors = random.random(ITEMS) * (random.random(ITEMS) < 0.9)
    prior = Prior(random.random(ROWS), random.random(ITEMS), factors)
    sums = profile @ links
    scores = (sums.clip(0) + np.outer(prior.shares, prior.base)) * factors * ~excluded
    because = np.where(sums > 0, (profile[:, :, None] * links).argmax(axis=1), -1)

    found = candidates.best(
        block_of(profile), block_of(links), prior, block_of(1.0 * excluded), size
    )
    for row, own in enumerate(found.scores.pieces(1)):
        best = np.argsort(-scores[row])[:size]
        assert own.items.tolist() == sorted(best[scores[row, best] > 0])
    cells = found.scores.rows(), found.scores.items
    assert_allclose(found.scores.values, scores[cells])
    assert found.because.tolist() == because[cells].tolist()


@pytest.mark.usefixtures("each_kernel")
def test_among_equal_scores_the_lower_index_wins():
    prior = Prior(np.ones(1), np.ones(ITEMS), np.ones(ITEMS))
    found = candidates.best(empty_rows(1), empty_rows(KEYS), prior, block_of(np.eye(1, ITEMS)), 3)
    assert found.scores.items.tolist() == [1, 2, 3]


@pytest.mark.parametrize("wrong", ["profile", "links", "excluded"])
def test_an_index_out_of_range_is_refused(wrong):
    require_c_kernel()
    blocks = {name: block_of(np.eye(3)) for name in ("profile", "links", "excluded")}
    blocks[wrong].items[-1] = 3
    with pytest.raises(ValueError, match="not valid CSR"):
        candidates.best(blocks["profile"], blocks["links"], Prior.none(3, 3), blocks["excluded"], 2)
