"""A program that saves the numeric variables of a MATLAB file as NumPy and SciPy files.

SciPy's reader can crash on a damaged file, so it gets a process of its own. The file comes on
standard input; the arguments are a folder to write to and the most bytes that it may hold. The
output is JSON: each variable's file, or for one of another kind, that kind.
"""

import json
import math
import sys
from collections.abc import Iterator
from typing import Any

TOO_LARGE = 3
KINDS = {"O": "a cell array", "U": "text", "V": "an array of structs"}


def _variables(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The fields of a struct count as variables, as in SuiteSparse's `Problem.A`."""
    if getattr(getattr(value, "dtype", None), "names", None) and value.size == 1:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def main(folder: str, limit: int) -> None:
    import numpy as np
    import scipy.io
    import scipy.sparse

    stream = sys.stdin.buffer
    stream.seek(0)
    dense = [
        shape for _, shape, kind in scipy.io.whosmat(stream) if kind not in ("sparse", "logical")
    ]
    if 8 * sum(map(math.prod, dense)) > limit:
        sys.exit(TOO_LARGE)
    stream.seek(0)
    files: dict[str, str] = {}
    for top, whole in scipy.io.loadmat(stream).items():
        for name, value in () if top.startswith("__") else _variables(top, whole):
            path = f"{folder}/{len(files)}"
            kind = getattr(getattr(value, "dtype", None), "kind", "")
            files[name] = KINDS.get(
                kind if type(value) is np.ndarray else "", "a table or an object"
            )
            if scipy.sparse.issparse(value):
                scipy.sparse.save_npz(path, value, compressed=False)
                files[name] = f"{path}.npz"
            elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
                np.save(path, value.ravel() if value.size in value.shape else value)
                files[name] = f"{path}.npy"
    print(json.dumps(files))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
