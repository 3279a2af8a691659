"""What the audit has to go on."""

from typing import NamedTuple

from ebmc_cli.errors import EbmcError
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.verdict import Verdict


class Case(NamedTuple):
    name: str
    ratings: Ratings
    # How many ratings were read, before repeated pairs were dropped.
    rows: int
    verdicts: list[Verdict]
    options: ReadOptions
    # A few people's ratings for an existing model, in which little need vary.
    is_new: bool
    # What to call the items, if their ids are mere numbers.
    item_names: list[str] | None = None

    @property
    def verdict(self) -> Verdict | None:
        """The one that rests on the most guesses. A matrix has none."""
        return max(self.verdicts, key=lambda verdict: len(verdict.by_position), default=None)

    @property
    def is_matrix(self) -> bool:
        return self.verdict is None or self.verdict.layout == "wide"

    def guessed(self, *roles: str) -> bool:
        return self.verdict is not None and not self.verdict.by_position.isdisjoint(roles)

    def error(self, cause: str, remedy: str) -> EbmcError:
        return EbmcError(f"{self.name}: {cause}", remedy)
