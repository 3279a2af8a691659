"""The few training ratings that a fit sets aside, to judge itself by."""

from typing import NamedTuple

import numpy as np

from ebmc_cli.methods.base import Job
from ebmc_cli.ratings.block import Block

# The share to set aside, the most ratings that are needed, and the fewest that can judge.
SHARE, MOST, FEWEST = 0.06, 200_000, 100


class Aside(NamedTuple):
    share: float = 0.0
    seed: int = 0

    @classmethod
    def of(cls, job: Job) -> "Aside":
        count = min(SHARE * len(job.ratings), MOST)
        return cls(count / len(job.ratings), job.settings.seed) if count >= FEWEST else cls()

    def split(self, block: Block) -> tuple[Block, Block]:
        """The ratings to use and those set aside. The same block is always split the same way."""
        draws = np.random.default_rng([self.seed, block.n_rows, len(block.items)])
        chosen = draws.random(len(block.items), np.float32) < self.share
        return block.select(~chosen), block.select(chosen)
