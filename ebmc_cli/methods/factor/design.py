"""The features in each side's prior: the number of ratings, who rated what, and any covariates.

With O the 0/1 pattern and n, c its row and column counts, A and B are the leading singular vectors
of diag(n^-½) O diag(c^-¼). Users get n^-½ O B, and items c^-½ OᵀA.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.columns import Units
from ebmc_cli.data.ratings import Covariates
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.engine.products import gather, scatter
from ebmc_cli.methods.base import Job
from ebmc_cli.methods.factor import priors
from ebmc_cli.methods.factor.priors import Regressors, band_grams
from ebmc_cli.methods.factor.state import FactorDesign
from ebmc_cli.methods.factor.users import user_features
from ebmc_cli.methods.validation import ValidationSplit

# B has PATTERNS columns, which POWER_STEPS of subspace iteration find among OVERSAMPLING more.
# In benchmarks/constants.py, 15 patterns cost up to 0.1% in RMSE, and 60 give no steady gain.
PATTERNS, OVERSAMPLING, POWER_STEPS = 30, 10, 4


def find_patterns(job: Job, generator: np.random.Generator) -> np.ndarray:
    """Find B by randomised subspace iteration."""
    basis = generator.random((job.ratings.n_items, PATTERNS + OVERSAMPLING)) - 0.5
    return leading_directions(partial(_multiply, job), basis, POWER_STEPS)[:, :PATTERNS].copy()


def refreshed_patterns(job: Job, patterns: np.ndarray) -> np.ndarray:
    """Take one more power step, keeping the order and the signs of B's columns."""
    basis, triangle = np.linalg.qr(_multiply(job, patterns))
    return np.ascontiguousarray(basis * np.sign(np.diag(triangle)))


def find_design(
    job: Job, validation: ValidationSplit, units: Units, patterns: np.ndarray
) -> FactorDesign:
    """The features leave out the validation ratings, or the validation error would be biased."""
    ratings, summary = job.ratings, job.ratings.summary
    count_range = np.flatnonzero(ratings.row_lengths)[[0, -1]].astype(float)
    damped = summary.item_counts[:, None] ** -0.25 * patterns
    sums = job.executor.sum(_feature_sums, (validation, patterns, damped, count_range))
    counts, user_grams = sums["counts"][:, None], sums["grams"]
    columns = [np.ones(counts.shape), np.log1p(counts), sums["image"] / np.sqrt(counts.clip(1))]
    if ratings.item_covariates:
        columns.append(ratings.item_covariates.values)
    features = np.hstack(columns)
    item_grams = band_grams(features, summary.item_counts)
    return FactorDesign(
        units,
        np.array([summary.lowest, summary.highest]),
        patterns,
        count_range,
        features,
        Regressors.of(item_grams, _groups(patterns, ratings.item_covariates)),
        Regressors.of(user_grams, _groups(patterns, ratings.user_covariates)),
    )


def _groups(patterns: np.ndarray, covariates: Covariates | None) -> np.ndarray:
    own = [priors.CONSTANT, priors.COUNT] + [priors.PATTERN] * patterns.shape[1]
    given = (priors.FIRST_COVARIATE + covariates.groups).tolist() if covariates else []
    return np.array(own + given)


def _multiply(job: Job, basis: np.ndarray) -> np.ndarray:
    damping = job.ratings.summary.item_counts[:, None] ** -0.25
    return damping * job.executor.sum(_through_users, damping * basis)["image"]


def leading_directions(
    multiply: Callable[[np.ndarray], np.ndarray], basis: np.ndarray, steps: int
) -> np.ndarray:
    """Subspace iteration: orthonormal columns, strongest first, fewer if the rank is lower."""
    for _ in range(steps):
        image = multiply(basis)
        values, vectors = np.linalg.eigh(image.T @ image)
        kept = values > 1e-10 * values.max(initial=1e-10)
        basis = image @ (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]
    return basis


def _through_users(blocks: Iterable[Block], table: np.ndarray) -> Sums:
    """Oᵀ diag(1 / n) O times a table."""
    image = np.zeros(table.shape)
    for block in blocks:
        scatter(block, gather(block, table) / block.counts[:, None], image)
    return {"image": image}


def _feature_sums(
    blocks: Iterable[Block], parameters: tuple[ValidationSplit, np.ndarray, np.ndarray, np.ndarray]
) -> Sums:
    validation, patterns, damped, count_range = parameters
    sums = {"image": np.zeros(patterns.shape)}
    for block in blocks:
        used = validation.training(block)
        scatter(used, gather(used, damped) / np.sqrt(used.counts.clip(1))[:, None], sums["image"])
        grams = band_grams(user_features(used, patterns, count_range), block.counts)
        add(sums, {"grams": grams, "counts": np.bincount(used.items, minlength=len(patterns))})
    return sums
