"""The few training ratings that a fit sets aside, to judge itself by."""

from typing import NamedTuple

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.data.ids import scramble
from ebmc_cli.methods.base import Job

# The share to set aside, the most ratings that are needed, and the fewest that can judge.
SHARE, MOST, FEWEST = 0.06, 200_000, 100
ODD = np.uint64(1)


class ValidationSplit(NamedTuple):
    """A validation set: the ratings whose hash, of both ids and the seed, is below a threshold.

    So a rating stays aside as others come and go, and a smaller share is a subset of a larger.
    """

    share: float = 0.0
    item_keys: np.ndarray | None = None  # per item: an odd hash of its id and the seed

    @classmethod
    def of(cls, job: Job) -> "ValidationSplit":
        count = min(SHARE * len(job.ratings), MOST)
        if count < FEWEST:
            return cls()
        salt = scramble(np.array([job.settings.seed % 2**64], np.uint64))
        return cls(count / len(job.ratings), scramble(job.ratings.items.keys() ^ salt) | ODD)

    def chosen(self, block: Block) -> np.ndarray:
        """Whether each rating is set aside, by multiply-shift hashing."""
        if self.item_keys is None:
            return np.zeros(len(block.items), bool)
        assert block.keys is not None
        hashes = np.repeat(block.keys | ODD, block.counts)
        hashes *= self.item_keys.take(block.items)
        return hashes < np.uint64(int(self.share * 2**64))

    def split(self, block: Block) -> tuple[Block, Block]:
        """The ratings to use, and those set aside."""
        chosen = self.chosen(block)
        return block.select(~chosen), block.select(chosen)
