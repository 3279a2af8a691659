"""Find the rank: drop factors that explain nothing, and add more while all are in use."""

import math

import numpy as np

from ebmc_cli.engine.packed import pack, transform
from ebmc_cli.methods.checkpoint import State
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


def keep_alive(state: State) -> State:
    """Move both priors toward equal variance in every factor.

    Left alone, EM narrows them around the first factors to appear, and weaker ones never get in.
    """
    evened, share = {}, EVEN * FADE ** int(state["sweeps"])
    for name in ("user_prior", "item_prior"):
        factors = state[name][:-1, :-1]
        even = np.trace(factors) / len(factors) * np.eye(len(factors))
        evened[name] = state[name] + share * np.pad(even - factors, (0, 1))
        evened[name][-1, :-1] *= 1 - share
        evened[name][:-1, -1] *= 1 - share
    return evened


def adapt(state: State, user_moments: np.ndarray, ratings: Ratings, seed: int) -> State:
    """The arrays that change with the rank, or nothing. `user_moments` is Σ uuᵀ over ratings."""
    rank, factors = len(user_moments), state["item_factors"][:-1, :-1]
    item_moments = (factors.T * ratings.summary.item_counts) @ factors / len(ratings)
    # Where users and items have the same covariance, dropping a factor is a plain projection.
    root = np.linalg.cholesky(state["user_prior"][:-1, :-1] + user_moments / len(ratings))
    values, vectors = np.linalg.eigh(root.T @ (state["item_prior"][:-1, :-1] + item_moments) @ root)
    for_items = (root @ vectors * np.maximum(values, 1e-30) ** -0.25).T
    for_users = np.linalg.inv(for_items.T)
    users, items = for_users @ user_moments @ for_users.T, for_items @ item_moments @ for_items.T
    directions = np.linalg.eigh(users / len(ratings) + items)[1].T[::-1]
    energies = np.diag(directions @ users @ directions.T) * np.diag(
        directions @ items @ directions.T
    )

    edge = float(state["noise"]) * (math.sqrt(ratings.n_users) + math.sqrt(ratings.n_items)) ** 2
    mark = {"error_when_resized": state["errors"][-1]}
    busy = energies > BUSY * edge
    apart = GAP * energies[~busy].max(initial=0) < energies[busy].min(initial=np.inf) < np.inf
    kept = directions[: max(int(np.sum(busy if apart else energies > IDLE * edge)), 1)]
    if len(kept) < 0.8 * rank:
        return _change_basis(state, kept @ for_users, kept @ for_items) | mark
    # Factors that were lost in the error may show once there is less of it.
    improved = state["errors"][-1] < IMPROVED * state["error_when_resized"]
    more = min(rank, most_rank(ratings) - rank)
    if more > 0 and improved and energies.min() > BUSY * edge:
        return _grow(state, more, FRESH * edge / len(ratings), seed) | mark
    return {}


def _change_basis(state: State, for_users: np.ndarray, for_items: np.ndarray) -> State:
    changed = {}
    for side, matrix in (("user", for_users), ("item", for_items)):
        matrix = np.pad(matrix, (0, 1))
        matrix[-1, -1] = 1  # the bias stays as it is
        changed[f"{side}_regression"] = state[f"{side}_regression"] @ matrix.T
        changed[f"{side}_prior"] = matrix @ state[f"{side}_prior"] @ matrix.T
        if side == "user":
            changed["user_mean"] = matrix @ state["user_mean"]
            changed["user_covariance"] = matrix @ state["user_covariance"] @ matrix.T
        else:
            changed["item_factors"] = state["item_factors"] @ matrix.T
            changed["item_spreads"] = transform(state["item_spreads"], matrix)
    return changed


def _grow(state: State, more: int, variance: float, seed: int) -> State:
    """New factors start at random, about as strong as the ratings could just detect."""
    rank = len(state["user_prior"]) - 1
    widen = np.eye(rank + more, rank)
    grown = _change_basis(state, widen, widen)
    fresh = np.diag(np.r_[np.zeros(rank), np.ones(more), 0])
    grown["user_prior"] += fresh
    grown["item_prior"] += variance * fresh
    grown["item_spreads"] += 1e-6 * variance * pack(fresh)
    shape = (len(grown["item_factors"]), more)
    generator = np.random.default_rng([seed, rank])
    grown["item_factors"][:, rank:-1] = generator.normal(0, math.sqrt(variance), shape)
    return grown
