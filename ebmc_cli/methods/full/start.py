"""A start near the answer, from the covariance of each pair of items among those who rated both."""

from collections.abc import Iterable

import numpy as np

from ebmc_cli.engine.executor import Sums
from ebmc_cli.engine.products import add_gram
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.checkpoint import State
from ebmc_cli.methods.full.prior import Prior, most_factors, noise_edge, spread_of
from ebmc_cli.predictors.student import StudentPredictor, with_average_item
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import Units

LEAST_SPECIFIC_SHARE = 0.1


def start(job: Job) -> State:
    """The first μ, S and D, with the parts of the prior that stay fixed."""
    summary, units, n_items = job.ratings.summary, Units.of(job.ratings), job.ratings.n_items
    counts, means = summary.item_counts, (summary.item_means - units.origin) / units.unit
    mean_variance = max(float(counts @ means**2 - n_items) / counts.sum(), 1 / counts.mean())
    means = means * counts / (counts + 1 / mean_variance)
    sums = job.executor.sum(_pair_sums, (units, means))
    products, raters = sums["products"], sums["raters"]

    # The plainest covariance: each user has a level, and all the rest is noise.
    total = max(np.trace(products) / counts.sum(), 0.01)
    level = (products.sum() - np.trace(products)) / max(raters.sum() - counts.sum(), 1)
    level = min(max(level, 0.0), (1 - LEAST_SPECIFIC_SHARE) * total)
    plain = level + (total - level) * np.eye(n_items)

    variances = (np.diag(products) + 5 * total) / (counts + 5)
    scale, damping = np.sqrt(np.outer(variances, variances)), 1 / (raters + n_items / 4)
    correlations = level / total + (products / scale - raters * level / total) * damping
    np.fill_diagonal(correlations, level / total)
    values, vectors = np.linalg.eigh(correlations)
    rank = min(max(int(np.sum(values > noise_edge(raters * damping**2))), 1), most_factors(n_items))
    loadings = (vectors * np.sqrt(values.clip(0)))[:, n_items - rank :]
    shares = np.square(loadings).sum(axis=1)
    loadings /= np.sqrt(np.maximum(shares / (1 - LEAST_SPECIFIC_SHARE), 1))[:, None]
    specific = variances * np.maximum(1 - shares, LEAST_SPECIFIC_SHARE)
    matrix = loadings @ loadings.T * scale + np.diag(specific)
    dof = np.inf

    if job.warm_start and isinstance(old := job.warm_start.predictor, StudentPredictor):
        index, dof = job.warm_start.old_index, old.dof
        known = index >= 0
        means[known] = (old.means[index[known]] - units.origin) / units.unit
        matrix = with_average_item(old.scale_matrix)[np.ix_(index, index)] / units.unit**2
        fresh = np.flatnonzero(~known)
        matrix[np.ix_(fresh, fresh)] = old.scale_matrix.mean() / units.unit**2
        specific = np.where(known, old.noise[index] / units.unit**2, variances / spread_of(dof))
        matrix[fresh, fresh] += specific[fresh]
        rank = most_factors(n_items)
    return {
        "point": np.concatenate([means, np.log(specific), matrix.ravel()]),
        "prior": np.array(Prior(rank, 0.0, dof, 1.0)),
        "plain": plain,
        "raters": raters,
        "mean_variance": np.array(mean_variance),
    }


def _pair_sums(blocks: Iterable[Block], parameters: tuple[Units, np.ndarray]) -> Sums:
    units, means = parameters
    products, raters = np.zeros((2, len(means), len(means)))
    for block in blocks:
        add_gram(block.with_values(units.standardise(block).values - means[block.items]), products)
        add_gram(block.with_values(np.ones(len(block.items))), raters)
    return {"products": products, "raters": raters}
