"""Standard units, in which a fit cannot depend on the origin or the unit of the ratings."""

import math
from typing import NamedTuple

from ebmc_cli.ratings.block import Block
from ebmc_cli.ratings.matrix import Ratings

# No variance goes below this, in standard units, however exactly the ratings can be fitted.
LEAST_VARIANCE = 1e-6


class Units(NamedTuple):
    origin: float
    unit: float

    @classmethod
    def of(cls, ratings: Ratings) -> "Units":
        summary = ratings.summary
        return cls(summary.mean, math.sqrt(summary.variance) if summary.variance > 1e-200 else 1.0)

    def standardise(self, block: Block) -> Block:
        return block.with_values((block.values - self.origin) / self.unit)
