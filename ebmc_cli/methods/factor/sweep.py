"""The users' half of a sweep: infer each user, and sum what the items and the priors need."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.beliefs import Beliefs, Layout, Messages, Rows, predictions
from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.engine.products import transposed
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.factor.priors import Moments, bands
from ebmc_cli.methods.factor.state import Learned
from ebmc_cli.methods.factor.users import compact, from_prior, user_features, variances
from ebmc_cli.methods.state import flatten
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import Units

# Users are taken a piece at a time, so that their covariances stay within this many numbers.
PIECE_CELLS = 1 << 22


class Piece(NamedTuple):
    """Some users, as every sweep needs them."""

    used: Rows
    aside: Block
    features: np.ndarray
    bands: np.ndarray


class Memo(dict[int, Piece]):
    """Small data's pieces, by their first user's key. It travels empty, and is filled again."""

    def __reduce__(self) -> tuple:
        return Memo, ()


class View(NamedTuple):
    """How a task turns its blocks into pieces."""

    units: Units
    patterns: np.ndarray
    count_range: np.ndarray
    aside: Aside
    dtype: np.dtype
    memo: Memo | None  # with one, tasks return the users' beliefs and not the items' sums

    def pieces(self, blocks: Iterable[Block], width: int) -> Iterator[Piece]:
        for block in blocks:
            if self.memo is None:
                yield from map(self.piece, block.pieces(PIECE_CELLS // width))
                continue
            assert block.keys is not None
            if (key := int(block.keys[0])) not in self.memo:
                self.memo[key] = self.piece(block)
            yield self.memo[key]

    def piece(self, block: Block) -> Piece:
        used, aside = self.aside.split(self.units.standardise(block._replace(times=None)))
        features = user_features(used, self.patterns, self.count_range).astype(self.dtype)
        members = bands(block.counts).astype(self.dtype)
        return Piece(Rows.of(used, self.dtype), aside, features, members)


class NoiseSums(NamedTuple):
    used: float  # the number of ratings
    excess: float  # Σ of weighted squared residuals, less their degrees of freedom
    user_levels: float  # Σ over ratings of the user's own noise level
    erratic: np.ndarray  # Σ over users of n, Σe² and (Σe²)² / (n + 2), for n degrees of freedom
    left_out_error: float  # Σ of approximate leave-one-out squared errors


class UserSums(NamedTuple):
    """What the users add up to, beside their messages."""

    prior: Moments
    noise: NoiseSums
    moments: np.ndarray  # rank × rank: Σ uuᵀ over ratings
    spread: np.ndarray  # packed: Σ weight × C over ratings
    aside_count: float
    aside_error: float


def sweep_users(blocks: Iterable[Block], parameters: tuple[Learned, View]) -> Sums:
    """A flattened `UserSums`. With it, the items' `messages`, or the users' `heads` and `tails`."""
    learned, view = parameters
    items, n_items = learned.items, len(view.patterns)
    sums: Sums = {}
    beliefs = []
    if view.memo is None:
        sums["messages"] = Layout(items.size).zeros(n_items, view.dtype)
    for piece in view.pieces(blocks, items.tails.shape[1]):
        users, prior_means, residuals = _infer(piece, learned)
        if view.memo is None:
            rows = Rows.of(transposed(piece.used.block, n_items), view.dtype)
            Messages(rows, users, learned.trust.users).add_to(sums["messages"])
        else:
            beliefs.append(users)
        counts, factors = piece.used.block.counts.astype(view.dtype), users.means[:, :-1]
        errors = piece.aside.values - predictions(piece.aside, users.means, items.means)
        part = UserSums(
            Moments.of(users, prior_means, piece.features, piece.bands),
            _noise_sums(counts.astype(float), users.weights.astype(float), residuals),
            moments=((factors.T * counts) @ factors).astype(float),
            spread=((counts * users.weights) @ users.spreads).astype(float),
            aside_count=float(len(errors)),
            aside_error=errors @ errors,
        )
        add(sums, flatten(part))
    if beliefs:
        users = Beliefs.joined(beliefs)
        sums |= {"heads": users.heads, "tails": users.tails}
    return sums


def calibrate(blocks: Iterable[Block], parameters: tuple[Learned, View, int]) -> Sums:
    """The squared errors on the ratings set aside, each over its predicted variance.

    Only one user in `stride` is looked at.
    """
    learned, view, stride = parameters
    figures, view = np.zeros(2), view._replace(memo=None)
    sample = (block.take(np.arange(0, block.n_rows, stride)) for block in blocks)
    for piece in view.pieces(sample, 4 * learned.items.tails.shape[1]):
        users = _infer(piece, learned)[0]
        wanted, aside = compact(piece.aside)
        items = learned.items.part(wanted)
        dof = (learned.noise.dof + piece.used.block.counts)[aside.rows()]
        expected = variances(users, items, aside)[0] * dof / (dof - 2)
        errors = aside.values - predictions(aside, users.means, items.means)
        figures += np.sum(errors**2 / expected), len(errors)
    return {"figures": figures}


def _infer(piece: Piece, learned: Learned) -> tuple[Beliefs, np.ndarray, np.ndarray]:
    prior = learned.user_prior
    precision = np.linalg.inv(prior.covariance)
    prior_means = piece.features @ prior.regression.astype(piece.features.dtype)
    users = from_prior(prior_means, precision)
    messages = Messages(piece.used, learned.items, learned.trust.items)
    return users, prior_means, messages.update(users, precision, learned.noise.dof)


def _noise_sums(counts: np.ndarray, weights: np.ndarray, residuals: np.ndarray) -> NoiseSums:
    freedom, squares, left_out = residuals.T.astype(float, order="C")
    return NoiseSums(
        used=counts.sum(),
        excess=weights @ squares - freedom.sum(),
        user_levels=float(counts @ (1 / weights)),
        erratic=np.array([freedom.sum(), squares.sum(), np.sum(squares**2 / (freedom + 2))]),
        left_out_error=left_out.sum(),
    )
