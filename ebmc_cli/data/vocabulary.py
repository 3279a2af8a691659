"""The items or users that have features and no ratings."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ebmc_cli.data.ids import IdTable
from ebmc_cli.data.stored import Stored


@dataclass(frozen=True, eq=False)
class ColdIds(Stored):
    offsets: np.ndarray
    text: np.ndarray
    covariates: np.ndarray | None = None  # of users
    name_offsets: np.ndarray | None = None  # of items with titles
    name_text: np.ndarray | None = None

    shapes: ClassVar = {
        "offsets": ("unrated+1",),
        "text": ("bytes",),
        "covariates": ("unrated", "covariates"),
        "name_offsets": ("unrated+1",),
        "name_text": ("name_bytes",),
    }
    dtypes: ClassVar = {"offsets": "<i8", "text": "|u1", "name_offsets": "<i8", "name_text": "|u1"}
    file_names: ClassVar = {"covariates": "traits"}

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
