"""What `full` carries from one iteration to the next. All of it is in standard units."""

from typing import NamedTuple

import numpy as np

from ebmc_cli.methods.full.acceleration import Past
from ebmc_cli.methods.full.covariates import Effects
from ebmc_cli.methods.full.prior import CovariancePrior
from ebmc_cli.methods.moments import Moments


class Point(NamedTuple):
    """The parameters that EM maps to their successors, or a step in them."""

    means: np.ndarray  # μ: items
    log_specific: np.ndarray  # log D: items
    scatter: np.ndarray  # S: items × items

    def packed(self) -> np.ndarray:
        return np.concatenate([part.ravel() for part in self])

    def unpack(self, vector: np.ndarray) -> "Point":
        """The inverse of `packed`, for a point of this one's shape."""
        rows = vector.reshape(-1, len(self.means))
        return Point(rows[0], rows[1], rows[2:])


class Estimate(NamedTuple):
    """The model at which the last E-step was made, which is the one that a fit returns."""

    point: Point
    matrix: np.ndarray  # K: items × items
    prior: CovariancePrior
    effects: Effects | None


class PriorSchedule(NamedTuple):
    next_choice: int  # the iteration at which the prior is next chosen, or 0 once it is final
    choices: int = 0  # made so far
    iteration: int = 0
    highest_rank: int = 0  # of the priors so far
    step_share: float = 1.0  # of the full lengthening; it is halved when a step fails


class FullState(NamedTuple):
    rough: Moments  # the pairwise estimate, which the weak priors are centred on
    point: Point  # where plain EM goes next
    prior: CovariancePrior  # for the next iteration
    schedule: PriorSchedule
    past: Past
    effects: Effects | None = None  # of the users' features, chosen along with the prior
    estimate: Estimate | None = None
