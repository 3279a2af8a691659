"""The arrays in .npy, .npz and .mat files. Nothing is unpickled."""

import json
import math
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ebmc_cli.errors import EbmcError
from ebmc_cli.reading import limits
from ebmc_cli.reading.arrays import unpack_mat
from ebmc_cli.reading.containers import Member
from ebmc_cli.reading.context import Context, listed
from ebmc_cli.reading.faults import damaged


def load_arrays(member: Member, context: Context) -> dict[str, Any]:
    """Arrays and sparse matrices by name. The name of a file's only one may be ""."""
    if member.format == "mat":
        found = _mat(member.stream, context)
    elif member.format == "npz":
        found = _npz(member.stream, context)
    else:
        found = {"": _npy(member.stream, context)}
    arrays = {name: array for name, array in found.items() if array is not None}
    others = [name for name in found if name not in arrays]
    if member.format == "mat" and not arrays:
        raise context.error(
            "it has no numeric variable; cell arrays, tables and objects are not supported.",
            remedy="Save a matrix, or export the table with writetable.",
        )
    if not arrays:
        raise context.error(
            "it holds pickled Python objects, which are not supported, as loading them runs code.",
            remedy="Save an array of numbers, or the table as CSV or Parquet.",
        )
    if others:
        context.note(f"passed over {listed(others)}: not plain arrays")
    return arrays


@contextmanager
def _checked(context: Context) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError, SyntaxError, TokenError) as error:
        raise damaged(error, context) from error


def _header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    if not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize != size:
        raise ValueError(f"its size does not fit an array of shape {shape}")
    return shape, fortran, dtype


def _npy(stream: IO[bytes], context: Context) -> np.ndarray | None:
    """Mapped from disk, so that its size does not matter."""
    with _checked(context):
        shape, fortran, dtype = _header(stream, os.fstat(stream.fileno()).st_size)
        if dtype.hasobject:
            return None
        if not math.prod(shape) * dtype.itemsize:
            return np.empty(0)
        file: Any = stream
        return np.asarray(
            np.memmap(file, dtype, "r", stream.tell(), shape, "F" if fortran else "C")
        )


def _npz(stream: IO[bytes], context: Context) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(stream) as archive, _checked(context):
        if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_ARRAY_BYTES:
            raise _too_large(context)
        for entry in archive.infolist():
            with archive.open(entry) as part:
                is_pickled = _header(part, entry.file_size)[2].hasobject
                part.seek(0)
                array = None if is_pickled else npy.read_array(part, allow_pickle=False)
            arrays[entry.filename.removesuffix(".npy")] = array
        return {"": _sparse(arrays)} if _is_sparse(arrays) else arrays


def _is_sparse(arrays: dict[str, Any]) -> bool:
    """As `scipy.sparse.save_npz` writes it, or as CSR is often saved by hand."""
    has_places = "format" in arrays or {"indices", "indptr"} <= arrays.keys()
    return has_places and {"data", "shape"} <= arrays.keys()


def _sparse(arrays: dict[str, Any]) -> Any:
    import scipy.sparse

    if any(arrays[name] is None for name in ("data", "shape", "format") if name in arrays):
        return None
    data, shape = arrays["data"], tuple(arrays["shape"].tolist())
    if "format" in arrays:
        form = str(arrays["format"].astype(str))
    else:
        form = "csr" if len(arrays["indptr"]) == shape[0] + 1 else "csc"
    if form == "coo":
        places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return scipy.sparse.coo_array((data, tuple(places)), shape)
    if form == "dia":
        return scipy.sparse.dia_array((data, arrays["offsets"]), shape)
    if form not in ("csr", "csc", "bsr"):
        raise ValueError(f"{form!r} is no sparse format")
    kind = getattr(scipy.sparse, f"{form}_array")
    matrix = kind((data, arrays["indices"], arrays["indptr"]), shape)
    matrix.check_format(full_check=True)  # SciPy's conversions trust the indices.
    if form == "bsr":
        # Blocks are filled out with zeros that nobody gave.
        matrix = matrix.tocsr()
        matrix.eliminate_zeros()
    return matrix


def _mat(stream: IO[bytes], context: Context) -> dict[str, Any]:
    if os.fstat(stream.fileno()).st_size > limits.MAX_ARRAY_BYTES:
        raise _too_large(context)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", unpack_mat.__file__, folder, str(limits.MAX_ARRAY_BYTES)]
        done = subprocess.run(command, stdin=stream, capture_output=True, text=True, check=False)
        if done.returncode == unpack_mat.TOO_LARGE:
            raise _too_large(context)
        if done.returncode:
            last = done.stderr.strip().rpartition("\n")[2].rpartition("Error: ")[2]
            raise damaged(last or "SciPy's reader stopped", context)
        arrays: dict[str, Any] = {}
        for name, path in json.loads(done.stdout).items():
            arrays[name] = None
            if path:
                with open(path, "rb") as file:
                    is_dense = path.endswith(".npy")
                    arrays[name] = _npy(file, context) if is_dense else _npz(file, context)[""]
        return arrays


def _too_large(context: Context) -> EbmcError:
    return context.error(
        f"its arrays are past the limit of {limits.MAX_ARRAY_BYTES >> 30} GiB.",
        remedy="Save the ratings alone, as .npy, Parquet or CSV.",
    )
