"""All that a `factor` fit carries from one sweep to the next, in standard units.

`size` is the rank plus one: a vector holds the factors, then the bias. Nothing has a row per user.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.methods.factor.messages import Beliefs
from ebmc_cli.methods.factor.predictor import FactorPredictor
from ebmc_cli.methods.factor.priors import Prior
from ebmc_cli.ratings.units import Units


class Design(NamedTuple):
    """The features that the priors are regressed on. Sweeps do not change them."""

    patterns: np.ndarray  # items × patterns: B, which turns a set of rated items into features
    count_range: np.ndarray  # the fewest and most ratings of a user
    item_features: np.ndarray  # items × features
    user_gram: np.ndarray  # features × features: Σ f fᵀ over the users


class Population(NamedTuple):
    """How (u, a) is spread over all users, whatever their features."""

    mean: np.ndarray  # size
    covariance: np.ndarray  # size × size


class Noise(NamedTuple):
    variance: float  # of a typical user's rating
    dof: float  # of the prior on a user's own noise level
    calibration: float = 1.0  # scales the predictive variance


class Schedule(NamedTuple):
    errors: np.ndarray  # the validation error of each sweep since the rank last grew
    sweeps: int = 0
    sweeps_left: int | None = None  # set once the validation ratings have rejoined
    error_when_resized: float = np.inf


class Learned(NamedTuple):
    """What a sweep changes."""

    items: Beliefs  # items + 1 rows: the last is an unknown item's
    item_prior: Prior
    user_prior: Prior
    users: Population
    noise: Noise


class State(NamedTuple):
    items: Beliefs  # items + 1 rows: the last is an unknown item's
    item_prior: Prior
    user_prior: Prior
    users: Population
    noise: Noise
    schedule: Schedule
    design: Design
    units: Units
    bounds: np.ndarray  # the lowest and highest rating, as given
    judge: Learned | None = None  # from just before the validation ratings rejoined

    @property
    def rank(self) -> int:
        return len(self.users.mean) - 1

    def predictor(self) -> FactorPredictor:
        return FactorPredictor(
            *self.items,
            item_patterns=self.design.patterns,
            user_regression=self.user_prior.regression,
            user_precision=np.linalg.inv(self.user_prior.covariance),
            user_mean=self.users.mean,
            user_covariance=self.users.covariance,
            count_range=self.design.count_range,
            user_dof=np.array(self.noise.dof),
            calibration=np.array(self.noise.calibration),
            units=np.array(self.units),
            bounds=self.bounds,
        )
