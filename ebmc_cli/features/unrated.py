"""The items or users that have features and no ratings."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ebmc_cli.predictors.stored import Stored
from ebmc_cli.ratings.ids import IdTable


@dataclass(frozen=True, eq=False)
class Unrated(Stored):
    offsets: np.ndarray
    text: np.ndarray
    traits: np.ndarray | None = None  # of users
    name_offsets: np.ndarray | None = None  # of items with titles
    name_text: np.ndarray | None = None

    shapes: ClassVar = {
        "offsets": ("unrated+1",),
        "text": ("bytes",),
        "traits": ("unrated", "traits"),
        "name_offsets": ("unrated+1",),
        "name_text": ("name_bytes",),
    }
    dtypes: ClassVar = {"offsets": "<i8", "text": "|u1", "name_offsets": "<i8", "name_text": "|u1"}

    @cached_property
    def ids(self) -> IdTable:
        return IdTable(self.offsets, self.text)

    @cached_property
    def names(self) -> IdTable:
        """In the order of the ids."""
        if self.name_offsets is None or self.name_text is None:
            return IdTable(np.zeros_like(self.offsets), np.empty(0, np.uint8))
        return IdTable(self.name_offsets, self.name_text)

    def is_sound(self) -> bool:
        return all(
            table.offsets[0] == 0
            and table.offsets[-1] == len(table.text)
            and (np.diff(table.offsets) >= 0).all()
            for table in (self.ids, self.names)
        )
