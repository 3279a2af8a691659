"""Who rated what, as a few features of each user and each item.

With O the 0/1 pattern and n, c its row and column counts, A and B are the leading singular vectors
of diag(n^-½) O diag(c^-¼). Users get n^-½ O B, and items c^-½ OᵀA.
"""

from collections.abc import Callable, Iterable

import numpy as np

from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.engine.products import gather, scatter
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.factor.predictor import user_features
from ebmc_cli.methods.factor.state import Design
from ebmc_cli.ratings.block import Block

PATTERNS, OVERSAMPLING, POWER_STEPS = 30, 10, 4


def find_patterns(job: Job, generator: np.random.Generator) -> Design:
    """B, the items' features, and the Gram matrix of the users' features."""
    counts = job.ratings.summary.item_counts[:, None]
    damping = counts**-0.25
    patterns = leading_directions(
        lambda basis: damping * job.executor.sum(_through_users, (damping * basis, 1.0))["image"],
        generator.normal(size=(len(counts), PATTERNS + OVERSAMPLING)),
    )[:, :PATTERNS].copy()
    image = job.executor.sum(_through_users, (damping * patterns, 0.5))["image"]
    row_counts = np.diff(job.ratings.indptr)
    count_range = np.array([row_counts.min(), row_counts.max()], float)
    features = [np.ones(counts.shape), np.log1p(counts), image / np.sqrt(counts)]
    gram = job.executor.sum(_feature_gram, (patterns, count_range))["gram"]
    return Design(patterns, count_range, np.hstack(features), gram)


def leading_directions(
    multiply: Callable[[np.ndarray], np.ndarray], basis: np.ndarray
) -> np.ndarray:
    """Subspace iteration: orthonormal columns, strongest first, fewer if the rank is lower."""
    for _ in range(POWER_STEPS):
        image = multiply(basis)
        values, vectors = np.linalg.eigh(image.T @ image)
        kept = values > 1e-10 * values.max(initial=1e-10)
        basis = image @ (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]
    return basis


def _through_users(blocks: Iterable[Block], parameters: tuple[np.ndarray, float]) -> Sums:
    """Oᵀ diag(n^-power) O times a table."""
    table, power = parameters
    image = np.zeros(table.shape)
    for block in blocks:
        scatter(block, gather(block, table) / block.counts[:, None] ** power, image)
    return {"image": image}


def _feature_gram(blocks: Iterable[Block], parameters: tuple[np.ndarray, np.ndarray]) -> Sums:
    sums: Sums = {}
    for block in blocks:
        features = user_features(block, *parameters)
        add(sums, {"gram": features.T @ features})
    return sums
