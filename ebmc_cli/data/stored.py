"""Learned arrays that a model directory can hold."""

from typing import ClassVar

import numpy as np


class Stored:
    """A dataclass of arrays, which the model directory stores by name.

    A field that defaults to None is optional: a model written before it existed opens without it.
    """

    # Each array's axes. "users" and "items" are the counts; other names must agree with each other.
    shapes: ClassVar[dict[str, tuple[str, ...]]]
    # The type of each array that is not float64.
    dtypes: ClassVar[dict[str, str]] = {}

    # The arrays whose files have another name than their field, from an earlier format.
    file_names: ClassVar[dict[str, str]] = {}

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that are present, by file name."""
        found = {self.file_names.get(name, name): getattr(self, name) for name in self.shapes}
        return {name: array for name, array in found.items() if array is not None}

    def is_sound(self) -> bool:
        """Checks beyond shapes and types, such as that indices are in range."""
        return True
