"""All that a `factor` fit carries from one sweep to the next, in standard units.

`size` is the rank plus one: a vector holds the factors, then the bias. Nothing has a row per user.
"""

from typing import NamedTuple

import numpy as np

from ebmc_cli.data.columns import Units
from ebmc_cli.engine.posteriors import Posteriors
from ebmc_cli.methods.factor.predictor import FactorPredictor
from ebmc_cli.methods.factor.priors import FactorPrior, Regressors


class FactorDesign(NamedTuple):
    """The units of the ratings and the features of the priors, which sweeps do not change."""

    units: Units
    bounds: np.ndarray  # the lowest and highest rating, as given
    patterns: np.ndarray  # items × patterns: B, which turns a set of rated items into features
    count_range: np.ndarray  # the fewest and most ratings of a user
    item_features: np.ndarray  # items × features
    items: Regressors
    users: Regressors


class Population(NamedTuple):
    """The marginal distribution of (u, a) over all users."""

    mean: np.ndarray  # size
    covariance: np.ndarray  # size × size


class Noise(NamedTuple):
    variance: float  # of a typical user's rating
    dof: float  # of the prior on a user's own noise level
    calibration: float = 1.0  # scales the predictive variance


class Trust(NamedTuple):
    """The trust τ of `engine.posteriors`, for the messages that each side sends."""

    items: float = 1.0
    users: float = 1.0


class Learned(NamedTuple):
    items: Posteriors  # items + 1 rows: the last is an unknown item's
    item_prior: FactorPrior
    user_prior: FactorPrior
    users: Population
    noise: Noise
    trust: Trust

    @property
    def rank(self) -> int:
        return self.items.size - 1

    @property
    def factor_variance(self) -> float:
        """The prior variance of uᵀv around the value that the features predict."""
        return float(np.sum((self.user_prior.covariance * self.item_prior.covariance)[:-1, :-1]))

    def predictor(self, design: FactorDesign) -> FactorPredictor:
        items, regression = self.items, self.user_prior.regression
        own, covariates = np.split(regression, [2 + design.patterns.shape[1]])
        weights, odds, echoes, corrections = items.scalars.T.astype(float, order="C")
        return FactorPredictor(
            item_factors=items.means.astype(float),
            factor_covariances=items.covariances.astype(float),
            item_weights=weights,
            item_odds=odds,
            item_echoes=echoes,
            item_corrections=corrections,
            item_patterns=design.patterns,
            user_regression=own,
            user_precision=np.linalg.inv(self.user_prior.covariance),
            user_mean=self.users.mean,
            user_covariance=self.users.covariance,
            count_range=design.count_range,
            user_dof=np.array(self.noise.dof),
            calibration=np.array(self.noise.calibration),
            units=np.array(design.units),
            bounds=design.bounds,
            trust=np.array(self.trust.items),
            user_covariate_regression=covariates if len(covariates) else None,
        )


class FactorSchedule(NamedTuple):
    errors: np.ndarray  # the validation error of each sweep since the rank last grew
    fresh_count: int  # the number of ratings at the last fit from scratch
    sweeps: int = 0  # since that fit began
    warm: bool = False
    grown: bool = False  # whether the rank has ever grown
    pruned: bool = False  # whether factors have been dropped since the rank last grew
    sweeps_left: int | None = None  # at most; set once the validation ratings have rejoined
    left_out_error: float = np.inf  # of the latest sweep since then


class ValidationFit(NamedTuple):
    """The fit just before the validation ratings rejoined, and its regressors then."""

    learned: Learned
    items: Regressors
    users: Regressors


class FactorState(NamedTuple):
    learned: Learned
    schedule: FactorSchedule
    design: FactorDesign
    validation_fit: ValidationFit | None = None
