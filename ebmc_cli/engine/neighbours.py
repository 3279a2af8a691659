"""Item neighbours from the co-occurrence matrix G = Oᵀ diag(w) O, and regressions on them.

Items are numbered from the most rated. G is stored only among the first few thousand, the `head`.
In the regression of item j, an entry G[k,l] outside the head is taken as G[k,j] G[l,j] / G[j,j].
That is exact if k and l co-occur only through j, and it keeps the matrix positive definite.
Single precision is ample for counts.
"""

import numpy as np

from ebmc_cli.data.block import Block, offsets, runs
from ebmc_cli.engine import fallback, kernel
from ebmc_cli.engine.products import as_sparse


def nearest(
    by_user: Block,
    raters: Block,
    first: int,
    user_weights: np.ndarray,
    scales: np.ndarray,
    most: np.ndarray,
    head: np.ndarray,
) -> Block:
    """For each item j from `first` on, find up to `most` others with the largest G[j,l] scales[l].

    `raters` has a row for each j. Returns the positive G at those items, and fills row j of `head`.
    """
    indptr = offsets(most)
    found = Block(indptr, np.zeros(indptr[-1], np.int32), np.zeros(indptr[-1], np.float32))
    if kernel.native:
        given = (len(scales), first, len(head), user_weights, scales)
        kernel.native.nearest(by_user[:2], raters[:2], *given, *found[:3], head)
    else:
        pattern = as_sparse(by_user, np.ones(len(by_user.items), np.float32), len(scales))
        weighted = as_sparse(raters, user_weights[raters.items], by_user.n_rows)
        for start, stop in runs(raters.n_rows, fallback.STACK_ENTRIES // len(scales)):
            for at, row in enumerate((weighted[start:stop] @ pattern).toarray(), start):
                if first + at < len(head):
                    head[first + at] = row[: len(head)]
                row[first + at] = 0
                others = np.flatnonzero(row)
                best = others[np.argsort(-row[others] * scales[others], kind="stable")][: most[at]]
                place = slice(indptr[at], indptr[at] + len(best))
                found.items[place], found.values[place] = best, row[best]
    found = found.select(found.values > 0)
    # Pack (row, item, position) in one integer, so that a single sort orders every row by item.
    places = np.arange(len(found.items)) - found.indptr[found.rows()]
    sort_keys = np.sort((found.rows() << 31 | found.items) << 12 | places)
    order = found.indptr[sort_keys >> 43] + (sort_keys & 0xFFF)
    return Block(found.indptr, found.items[order], found.values[order])


def regress(shared: Block, own: np.ndarray, diagonal: np.ndarray, head: np.ndarray) -> np.ndarray:
    """G[N,N]⁻¹ G[N,j] for each row j of `nearest`, with `diagonal` in place of G's own.

    `own` has G[j,j] for each row.
    """
    weights = np.empty(len(shared.items), np.float32)
    if kernel.native:
        sizes = len(diagonal), len(head)
        kernel.native.regress(shared[:2], *sizes, shared.values, own, diagonal, head, weights)
        return weights
    for rows, at in fallback.stacks(shared, np.flatnonzero(shared.counts), 0):
        sets, links = shared.items[at], shared.values[at].astype(float)
        matrices = links[:, :, None] * links[:, None, :] / own[rows, None, None]
        inside = sets < len(head)
        known = inside[:, :, None] & inside[:, None, :]
        matrices[known] = fallback.submatrices(head, sets * inside)[known]
        places = np.arange(at.shape[1])
        matrices[:, places, places] = diagonal[sets]
        weights[at] = np.linalg.solve(matrices, links[:, :, None])[:, :, 0]
    return weights
