"""The users' half of a sweep: infer each user, and sum what the items and the priors need."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.executor import Sums, add
from ebmc_cli.engine.products import aligned, dots, scatter
from ebmc_cli.methods.aside import Aside
from ebmc_cli.methods.factor.messages import Beliefs, extended, write_messages
from ebmc_cli.methods.factor.predictor import FactorPredictor
from ebmc_cli.methods.factor.priors import Moments
from ebmc_cli.methods.state import flatten
from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.units import Units


class Sweep(NamedTuple):
    predictor: FactorPredictor
    noise: float
    aside: Aside


class Piece(NamedTuple):
    """Some users: the ratings in use, those set aside, and what the former say about them."""

    used: Block
    aside: Block
    features: np.ndarray
    users: Beliefs


class NoiseSums(NamedTuple):
    used: float  # the number of ratings
    scale: float  # Σ of what each rating says of the noise variance, as a multiple of it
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


class SweepSums(NamedTuple):
    messages: np.ndarray  # items × the layout's width
    linear: np.ndarray  # items × size: Σ weight × rating × (u, 1)
    users: UserSums


def sweep_users(blocks: Iterable[Block], sweep: Sweep) -> Sums:
    """A flattened `SweepSums`."""
    predictor = sweep.predictor
    n_items, size = predictor.item_factors.shape
    item_vectors = extended(predictor.item_factors)
    messages, linear = aligned(n_items, predictor.layout.width), np.zeros((n_items, size))
    messages.fill(0)
    sums = {"messages": messages, "linear": linear}
    for used, aside, features, users in _pieces(blocks, sweep):
        table = aligned(used.n_rows, predictor.layout.width)
        write_messages(users, table)
        scatter(used, table, messages)
        scatter(used, users.weights[:, None] * extended(users.means)[:, :-1], linear, used.values)
        factors, errors = users.means[:, :-1], _residuals(aside, users, item_vectors)
        part = UserSums(
            Moments.of(users, features),
            _noise_sums(used, users, _residuals(used, users, item_vectors), sweep),
            moments=(factors.T * used.counts) @ factors,
            spread=(used.counts * users.weights) @ users.spreads,
            aside_count=float(len(errors)),
            aside_error=errors @ errors,
        )
        add(sums, flatten(part, "users."))
    return sums


def calibrate(blocks: Iterable[Block], sweep: Sweep) -> Sums:
    """The squared errors on the ratings set aside, each over its predicted variance."""
    predictor, figures = sweep.predictor, np.zeros(2)
    item_vectors = extended(predictor.item_factors)
    for used, aside, _, users in _pieces(blocks, sweep):
        dof = (predictor.user_dof + used.counts)[aside.rows()]
        variances = predictor.variances(users, aside)[0] * dof / (dof - 2)
        figures += np.sum(_residuals(aside, users, item_vectors) ** 2 / variances), len(variances)
    return {"figures": figures}


def _pieces(blocks: Iterable[Block], sweep: Sweep) -> Iterator[Piece]:
    predictor = sweep.predictor
    for block in blocks:
        used, aside = sweep.aside.split(Units(*predictor.units).standardise(block))
        for span in predictor.pieces(block):
            features, piece = predictor.features(block.slice(*span)), used.slice(*span)
            yield Piece(piece, aside.slice(*span), features, predictor.infer(piece, features))


def _residuals(block: Block, users: Beliefs, item_vectors: np.ndarray) -> np.ndarray:
    vectors = np.pad(users.means, ((0, 0), (0, 1)), constant_values=1)
    return block.values - dots(block, vectors, item_vectors)


def _noise_sums(block: Block, users: Beliefs, residuals: np.ndarray, sweep: Sweep) -> NoiseSums:
    """A residual is `free` times the error that the fit would make without that rating."""
    counts, item_weights = block.counts, sweep.predictor.item_weights[block.items]
    free = 1 / (1 + np.repeat(users.odds, counts) + sweep.predictor.item_odds[block.items])
    user_weights, squares = np.repeat(users.weights, counts), item_weights * residuals**2
    share = sweep.noise * item_weights  # of a rating's variance that is noise proper
    freedom, total = block.row_sums(free), block.row_sums(squares)
    return NoiseSums(
        used=float(len(free)),
        scale=share @ (user_weights * squares - free) + len(free),
        user_levels=float(counts @ (1 / users.weights)),
        erratic=np.array([freedom.sum(), total.sum(), np.sum(total**2 / (freedom + 2))]),
        left_out_error=np.sum((residuals / free) ** 2),
    )
