"""Find the rank: drop factors that explain nothing, and add more while all are in use."""

import math

import numpy as np

from ebmc_cli.engine.beliefs import Beliefs
from ebmc_cli.engine.packed import pack, transform
from ebmc_cli.methods.factor.priors import Prior
from ebmc_cli.methods.factor.state import Learned, Population, State
from ebmc_cli.ratings.matrix import Ratings

USUAL_RANK, MOST_RANK = 12, 64
# A factor's energy is measured against what the best factor of pure noise would fit.
IDLE, BUSY, FRESH = 3e-4, 0.08, 0.5
# Factors this far below every busy one are idle too, though noise keeps them from dying out.
GAP = 50
# The rank grows again only once the error has fallen to this share of what it was.
IMPROVED = 0.9
# The first pull toward equal factors, and what is left of it after each sweep.
EVEN, FADE = 0.2, 0.92


def most_rank(ratings: Ratings) -> int:
    """What the ratings could support, and what keeps a table of messages to a modest size."""
    supported = max(USUAL_RANK, int(1.5 * len(ratings) / (ratings.n_users + ratings.n_items)))
    table_bytes = max(150e6, 3 * len(ratings))
    affordable = max(8, math.isqrt(int(table_bytes / 8 / ratings.n_items)) - 2)
    return min(supported, affordable, MOST_RANK, ratings.n_users, ratings.n_items)


def first_rank(ratings: Ratings) -> int:
    """Small data can afford to start from all the factors that it could use."""
    return min(most_rank(ratings), max(USUAL_RANK, math.isqrt(300_000_000 // len(ratings))))


def keep_alive(learned: Learned, sweeps: int) -> Learned:
    """Move both priors toward equal variance in every factor.

    Left alone, EM narrows them around the first factors to appear, and weaker ones never get in.
    """
    share = EVEN * FADE**sweeps
    return learned._replace(
        user_prior=_evened(learned.user_prior, share), item_prior=_evened(learned.item_prior, share)
    )


def _evened(prior: Prior, share: float) -> Prior:
    factors = prior.covariance[:-1, :-1]
    even = np.trace(factors) / len(factors) * np.eye(len(factors))
    covariance = prior.covariance + share * np.pad(even - factors, (0, 1))
    covariance[-1, :-1] *= 1 - share
    covariance[:-1, -1] *= 1 - share
    return prior._replace(covariance=covariance)


def adapt(state: State, user_moments: np.ndarray, ratings: Ratings, seed: int) -> State:
    """The state at a better rank, or as it is. `user_moments` is Σ uuᵀ over ratings."""
    learned, schedule = state.learned, state.schedule
    rank, factors = learned.rank, learned.items.means[:-1, :-1]
    item_moments = (factors.T * ratings.summary.item_counts) @ factors / len(ratings)
    # Where users and items have the same covariance, dropping a factor is a plain projection.
    root = np.linalg.cholesky(learned.user_prior.covariance[:-1, :-1] + user_moments / len(ratings))
    item_spread = learned.item_prior.covariance[:-1, :-1] + item_moments
    values, vectors = np.linalg.eigh(root.T @ item_spread @ root)
    for_items = (root @ vectors * np.maximum(values, 1e-30) ** -0.25).T
    for_users = np.linalg.inv(for_items.T)
    users, items = for_users @ user_moments @ for_users.T, for_items @ item_moments @ for_items.T
    directions = np.linalg.eigh(users / len(ratings) + items)[1].T[::-1]
    energies = np.diag(directions @ users @ directions.T) * np.diag(
        directions @ items @ directions.T
    )

    edge = learned.noise.variance * (math.sqrt(ratings.n_users) + math.sqrt(ratings.n_items)) ** 2
    marked = schedule._replace(error_when_resized=schedule.errors[-1])
    busy = energies > BUSY * edge
    apart = GAP * energies[~busy].max(initial=0) < energies[busy].min(initial=np.inf) < np.inf
    kept = directions[: max(int(np.sum(busy if apart else energies > IDLE * edge)), 1)]
    if len(kept) < 0.8 * rank:
        shrunk = _change_basis(learned, kept @ for_users, kept @ for_items)
        return state._replace(learned=shrunk, schedule=marked)
    # Factors that were lost in the error may show once there is less of it.
    improved = schedule.errors[-1] < IMPROVED * schedule.error_when_resized
    more = min(rank, most_rank(ratings) - rank)
    if more > 0 and improved and energies.min() > BUSY * edge:
        grown = _grow(learned, more, FRESH * edge / len(ratings), seed)
        return state._replace(learned=grown, schedule=marked._replace(errors=np.empty(0)))
    return state


def _change_basis(old: Learned, for_users: np.ndarray, for_items: np.ndarray) -> Learned:
    for_users, for_items = np.pad(for_users, (0, 1)), np.pad(for_items, (0, 1))
    for_users[-1, -1] = for_items[-1, -1] = 1  # the bias stays as it is
    items, (mean, covariance) = old.items, old.users
    means, spreads = items.means @ for_items.T, transform(items.spreads, for_items)
    return old._replace(
        items=Beliefs.of(means, spreads, items.scalars),
        item_prior=old.item_prior.transformed(for_items),
        user_prior=old.user_prior.transformed(for_users),
        users=Population(for_users @ mean, for_users @ covariance @ for_users.T),
    )


def _grow(old: Learned, more: int, variance: float, seed: int) -> Learned:
    """New factors start at random, about as strong as the ratings could just detect."""
    rank = old.rank
    widen = np.eye(rank + more, rank)
    grown = _change_basis(old, widen, widen)
    fresh = np.diag(np.r_[np.zeros(rank), np.ones(more), 0])
    grown.user_prior.covariance[:] += fresh
    grown.item_prior.covariance[:] += variance * fresh
    grown.items.spreads[:] += 1e-6 * variance * pack(fresh)
    generator, means = np.random.default_rng([seed, rank]), grown.items.means
    means[:, rank:-1] = generator.normal(0, math.sqrt(variance), (len(means), more))
    return grown
