"""One half-step of the low-rank model, the same from items to users as from users to items.

A rating is uᵀv + a + b + noise. Each user has a Gaussian belief about (u, a), and each item about
(v, b). A sender's belief becomes a row of a table, a receiver sums the rows of its senders, and
the sums give the receiver's new belief.

Plain variational EM sends E[vvᵀ] = vvᵀ + C. That ignores how much of v was learned from the very
user who receives it, and so switches off real but weak factors. As in belief propagation, the
messages here discount that echo by the odds of the leverage, o = h / (1 − h):

    for the mean:        vvᵀ + κ C                            κ = 1 / (1 + θ (o + ō))
    for the covariance:  vvᵀ / (1 + θ o) + (1 − θ) κ C

ō is the mean o of the sender's own senders. θ = 0 is variational EM.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.engine.packed import Systems, combine, pack, trace_weights, triangle

# θ = CORRECTION × n / (n + FEW) for a row of n ratings. A leverage here is an average over the
# row, and its error feeds back and overfits at θ = 1, most of all in short rows.
CORRECTION, FEW = 0.8, 4
MOST_LEVERAGE = 0.95


class Beliefs(NamedTuple):
    """A row per user or per item."""

    means: np.ndarray  # the factors, then the bias
    spreads: np.ndarray  # C, packed
    weights: np.ndarray  # this row's factor in the precision of its ratings
    odds: np.ndarray  # o
    echoes: np.ndarray  # ō
    corrections: np.ndarray  # θ


class Layout(NamedTuple):
    """A message: moments of (v, 1, b) for the mean, of (v, 1) for the covariance, then o and 1."""

    rank: int

    @property
    def bias(self) -> slice:
        """E[b (v, 1)]. E[b²] comes next."""
        return slice(triangle(self.rank + 1), triangle(self.rank + 2) - 1)

    @property
    def information(self) -> int:
        return triangle(self.rank + 2)

    @property
    def width(self) -> int:
        """Whole cache lines."""
        return (self.information + triangle(self.rank + 1) + 2 + 7) // 8 * 8


def extended(means: np.ndarray) -> np.ndarray:
    """(v, b) as (v, 1, b)."""
    return np.concatenate([means[:, :-1], np.ones((len(means), 1)), means[:, -1:]], axis=1)


def write_messages(beliefs: Beliefs, table: np.ndarray) -> None:
    means, spreads, weights, odds, echoes, corrections = beliefs
    rank = means.shape[1] - 1
    layout, vectors = Layout(rank), extended(means)
    doubt = weights / (1 + corrections * (odds + echoes))
    combine(vectors, weights, spreads, doubt, rank, table)
    table[:, layout.bias.start : layout.bias.stop - 1] += (
        doubt[:, None] * spreads[:, -rank - 1 : -1]
    )
    table[:, layout.bias.stop] += doubt * spreads[:, -1]
    news, rest = weights / (1 + corrections * odds), (1 - corrections) * doubt
    combine(vectors[:, :-1].copy(), news, spreads, rest, rank, table, layout.information)
    table[:, layout.information + triangle(rank + 1) :] = 0
    table[:, -2], table[:, -1] = odds, 1


def update(
    sums: np.ndarray,
    linear: np.ndarray,
    prior_means: np.ndarray,
    prior_precision: np.ndarray,
    weights: np.ndarray,
) -> Beliefs:
    """Beliefs from summed messages. `linear` is the sum of weight × rating × (v, 1)."""
    size = len(prior_precision)
    layout = Layout(size - 1)
    pull = weights[:, None] * (linear - sums[:, layout.bias]) + prior_means @ prior_precision
    means = Systems(prior_precision, weights, sums).solve(pull)
    spreads = Systems(prior_precision, weights, sums, layout.information).invert()
    counts = np.maximum(sums[:, -1], 1)
    learned = size - spreads @ (pack(prior_precision) * trace_weights(size))
    leverage, echoes = (learned / counts).clip(0, MOST_LEVERAGE), sums[:, -2] / counts
    odds = leverage / (1 - leverage) * (1 + CORRECTION * echoes)
    corrections = CORRECTION * counts / (counts + FEW)
    return Beliefs(means, spreads, weights, odds, echoes, corrections)
