"""Proper multiple imputations, for answers that are missing at random.

Each draw has parameters of its own, from `bootstrap`. It fills a user's blanks one after another,
each from its distribution given the answers and the fills so far, with the shape from `shapes`.
With Λ = K⁻¹ on the missing items, R Rᵀ = Λ, and c their conditional means, going from the last:

    yₜ given the later ones has the mean cₜ − Σ_{s>t} Rₛₜ (yₛ − cₛ) / Rₜₜ and the deviation 1 / Rₜₜ
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ebmc_cli import reporting
from ebmc_cli.data.block import Block, runs
from ebmc_cli.data.columns import Columns, Scales
from ebmc_cli.data.levels import detect
from ebmc_cli.data.ratings import Ratings
from ebmc_cli.data.storage import Workspace
from ebmc_cli.engine import fallback
from ebmc_cli.engine.blas import one_blas_thread
from ebmc_cli.errors import option, read_option, require
from ebmc_cli.imputation import bootstrap
from ebmc_cli.imputation.bins import Bins
from ebmc_cli.imputation.shapes import Shapes
from ebmc_cli.methods.full.predictor import StudentPredictor
from ebmc_cli.methods.predictor import Users
from ebmc_cli.resources import Resources

# Each draw fits a covariance between all items, which takes about a minute at this many.
MOST_ITEMS = 1000
# The items' shapes are learned from about this many ratings at most.
SHAPE_RATINGS = 200_000
RESAMPLE, CELLS = range(2)


class Draws:
    """The imputations of these ratings. They depend on the seed, and not on any fitted method."""

    def __init__(self, ratings: Ratings, seed: int = 0, resources: Resources | None = None) -> None:
        require(
            ratings.n_items <= MOST_ITEMS,
            f"Draws need a covariance between all items, and {ratings.n_items:,} are too many.",
            f"Keep at most {MOST_ITEMS:,} of them, with {read_option('columns')} in a table, or "
            f"leave out {option('draws')}.",
        )
        self._ratings, self._seed, self._resources = ratings, seed, resources or Resources()
        self._reporter = reporting.active.get()
        columns = Columns.of(ratings)
        scales, summary, sample = Scales.of(ratings), ratings.summary, _sample(ratings)
        ranges = scales.ranges
        if ranges is None:
            ranges = np.outer([summary.lowest, summary.highest], np.ones(ratings.n_items))
        units = np.where(columns.deviations > 1e-100, columns.deviations, scales.units)
        self._scales = Scales(columns.means, units, ranges)
        self._sample, discrete = sample, detect(ratings)
        self._bins = Bins.of(sample, ranges, discrete)
        fractions = np.bincount(sample.items, sample.values % 1 != 0, ratings.n_items)
        self._whole = (fractions == 0) & (ranges % 1 == 0).all(axis=0)
        self._whole &= (self._bins.lows < self._bins.highs).any(axis=0)

    def draw(self, number: int) -> "Draw":
        """The same for the same number, whatever other draws are made."""
        streams = np.random.SeedSequence(self._seed, spawn_key=(number,)).spawn(2)
        resources = self._resources
        workspace = Workspace(resources.memory_bytes, resources.temp_dir)
        ratings = bootstrap.resample(
            self._ratings, np.random.default_rng(streams[RESAMPLE]), workspace
        )
        with one_blas_thread():
            normal = bootstrap.fit_normal(
                ratings, self._scales, resources.thread_count, self._reporter
            )
        sample = _sample(ratings)
        means, spread = normal.left_out(sample)
        # A fit is too sure of its own sample, by the ratio of its squared errors on the real users.
        # Where that is large the bootstrap's own variation makes up much of it: hence the log.
        real_means, real_spread = normal.left_out(self._sample)
        own = np.mean(np.square((sample.values - means) / spread.scale))
        real = np.mean(np.square((self._sample.values - real_means) / real_spread.scale))
        widening = math.sqrt(1 + math.log(real / own)) if real > own > 0 else 1.0
        shapes = Shapes.fit(self._bins, sample, means, spread.scale, widening)
        return Draw(normal, shapes, self._whole, streams[CELLS])


@dataclass(frozen=True, eq=False)
class Draw:
    """One imputation, which can fill any users' rows."""

    normal: StudentPredictor
    shapes: Shapes
    whole: np.ndarray  # per item: it has too many values for levels, and all are whole numbers
    stream: np.random.SeedSequence

    def fill(self, block: Block, first_row: int = 0) -> np.ndarray:
        """rows × items: the block's ratings, and a draw in every blank. Rows may be empty.

        `first_row` is the block's place in the table. It gives each row random numbers of its own,
        so that the table comes out the same however it is cut into blocks.
        """
        n_items = len(self.whole)
        bits = np.random.PCG64(self.stream).advance(int(first_row) * n_items)
        shares = np.random.Generator(bits).random((block.n_rows, n_items))
        table = self.normal.rows(Users(block, np.full(block.n_rows, -1)))
        missing = np.isnan(block.dense(n_items, np.nan))
        order = np.argsort(-missing.sum(axis=1), kind="stable")
        most = int(missing.sum(axis=1).max(initial=0))
        for start, stop in runs(len(order), fallback.STACK_ENTRIES // (most**2 + n_items)):
            rows = order[start:stop]
            table[rows] = self._drawn(table[rows], missing[rows], shares[rows])
        table[block.rows(), block.items] = block.values
        return table

    def uniforms(self, variable: int, start: int, stop: int) -> np.ndarray:
        """A further uniform number for each of these rows."""
        stream = np.random.SeedSequence(
            self.stream.entropy, spawn_key=(*self.stream.spawn_key, variable)
        )
        return np.random.Generator(np.random.PCG64(stream).advance(start)).random(stop - start)

    def _drawn(self, table: np.ndarray, missing: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """`table` holds conditional means, and its rows have ever fewer blanks."""
        counts = missing.sum(axis=1)
        blanks = np.argsort(~missing, axis=1, kind="stable")[:, : counts[0]]
        # Rows with fewer blanks are padded with the identity.
        real = np.arange(counts[0]) < counts[:, None]
        both = real[:, :, None] & real[:, None, :]
        precisions = fallback.submatrices(self._precision, blanks)
        roots = np.linalg.cholesky(np.where(both, precisions, np.eye(counts[0])))
        pulls = np.zeros(blanks.shape)
        for step in reversed(range(counts[0])):
            rows = np.arange(np.count_nonzero(counts > step))
            items, deviations = blanks[rows, step], 1 / roots[rows, step, step]
            centres = table[rows, items]
            means = centres - pulls[rows, step] * deviations
            values = self.shapes.quantiles(items, means, deviations, shares[rows, items])
            table[rows, items] = values = np.where(self.whole[items], values.round(), values)
            pulls[rows] += roots[rows, step] * (values - centres)[:, None]
        return table

    @cached_property
    def _precision(self) -> np.ndarray:
        deviations = np.sqrt(np.diag(self.normal.scale_matrix))
        sizes = np.outer(deviations, deviations)
        return fallback.invert(self.normal.scale_matrix / sizes)[0] / sizes


def _sample(ratings: Ratings) -> Block:
    return ratings.rows(np.arange(0, ratings.n_users, math.ceil(len(ratings) / SHAPE_RATINGS)))
