"""Convert a method's typed state to named arrays and back, so that it can be saved.

A state is a dataclass or a NamedTuple. Its fields are arrays, numbers, None, or states themselves.
"""

from dataclasses import is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

S = TypeVar("S")
Arrays = dict[str, np.ndarray]


def flatten(state: Any, prefix: str = "") -> Arrays:
    """Each array under its dotted path, such as `items.means`."""
    if state is None:
        return {}
    kind: Any = type(state)
    if not _is_record(kind):
        return {prefix[:-1]: np.asarray(state)}
    arrays: Arrays = {}
    for name in _fields(kind):
        arrays |= flatten(getattr(state, name), f"{prefix}{name}.")
    return arrays


def rebuild(kind: type[S], arrays: Arrays) -> S:
    """The inverse of `flatten`. Raises KeyError if an array is missing."""
    return _rebuild(kind, arrays, "")


def _rebuild(kind: Any, arrays: Arrays, prefix: str) -> Any:
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
        if not any(f"{name}.".startswith(prefix) for name in arrays):
            return None
    if _is_record(kind):
        fields = _fields(kind).items()
        return kind(**{name: _rebuild(hint, arrays, f"{prefix}{name}.") for name, hint in fields})
    array = arrays[prefix[:-1]]
    return kind(array) if kind in (bool, int, float) else array


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind) or hasattr(kind, "_fields")


@cache
def _fields(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    names = kind._fields if hasattr(kind, "_fields") else kind.__match_args__
    return {name: hints[name] for name in names}
