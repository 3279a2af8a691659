"""Open a model directory. It holds JSON and plain arrays, all checked before use."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from ebmc_cli.errors import EbmcError, cause_of, either
from ebmc_cli.methods.base import Fit, History
from ebmc_cli.methods.factor.predictor import FactorPredictor
from ebmc_cli.methods.full.predictor import StudentPredictor
from ebmc_cli.model.fitted import Fitted, is_sound
from ebmc_cli.model.swap import read_steadily
from ebmc_cli.predictors.base import Predictor
from ebmc_cli.predictors.gaussian import GaussianPredictor
from ebmc_cli.predictors.low_rank import LowRankPredictor
from ebmc_cli.ratings.ids import IdTable
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.ratings.storage import DiskVector, checksum
from ebmc_cli.reporting import Iteration
from ebmc_cli.settings import METHODS, Settings

FORMAT_VERSION = 1
MANIFEST = "model.json"
NAMES_FILE = "arrays/item_names.json"
RESTART = "restart_"
PREDICTORS: dict[str, Any] = {
    kind.kind: kind
    for kind in (GaussianPredictor, StudentPredictor, FactorPredictor, LowRankPredictor)
}
# A file of users or ratings that is larger is checksummed only by commands that read all of it.
QUICK_CHECK_BYTES = 1 << 22


def array_file(name: str) -> str:
    return "covariance.npy" if name == "covariance" else f"arrays/{name}.npy"


def read_manifest(folder: Path, shown: object) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        state = f"has no {MANIFEST}" if folder.is_dir() else "is a file"
        raise EbmcError(
            f"No model in {shown}: it {state if folder.exists() else 'does not exist'}.",
            either("Run `ebmc fit RATINGS` first", "Save a model there first")
            + ", or name the model's directory.",
        )
    with _blaming(shown, MANIFEST):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = manifest["format_version"]
        _expect(type(version) is int and version >= 1, "it has no format version")
    if version > FORMAT_VERSION:
        raise EbmcError(
            f"The model in {shown} has format {version}, and this ebmc reads up to format "
            f"{FORMAT_VERSION}.",
            "Upgrade ebmc.",
        )
    with _blaming(shown, MANIFEST):
        _expect(isinstance(manifest["files"], dict), "it lists no files")
    return manifest


def load(path: str | os.PathLike[str]) -> Fitted:
    def read(folder: Path) -> Fitted:
        manifest = read_manifest(folder, path)
        with _blaming(path, MANIFEST):
            return _assemble(_Files(folder, manifest, path), manifest)

    return read_steadily(path, read)


class _Files:
    def __init__(self, folder: Path, manifest: dict[str, Any], shown: object) -> None:
        self._folder, self._listed, self.shown = folder, manifest["files"], shown
        self._unchecked: list[tuple[str, DiskVector]] = []

    def has(self, name: str) -> bool:
        return array_file(name) in self._listed

    def later(self, prefix: str) -> dict[str, np.ndarray]:
        """The float64 arrays whose names start so, mapped and left for `check_the_rest`."""
        start, arrays = array_file(prefix).removesuffix(".npy"), {}
        for path in self._listed:
            if path.startswith(start):
                with _blaming(self.shown, path):
                    file = self._open(path)
                    shape = _header(file, "<f8")
                    vector = DiskVector(file, "<f8", math.prod(shape), file.tell())
                self._unchecked.append((path, vector))
                arrays[path[len(start) :].removesuffix(".npy")] = vector.mapped().reshape(shape)
        return arrays

    def text(self, name: str) -> Any:
        with _blaming(self.shown, name), self._open(name) as file:
            self._check(name, checksum(file))
            return json.load(file)

    def array(self, name: str, dtype: str = "<f8") -> np.ndarray:
        """Read whole, and checked now."""
        with _blaming(self.shown, array_file(name)), self._open(array_file(name)) as file:
            self._check(array_file(name), checksum(file))
            return np.fromfile(file, dtype, math.prod(shape := _header(file, dtype))).reshape(shape)

    def mapped(self, name: str, dtype: str) -> np.ndarray:
        """Read only where it is touched."""
        return self.vector(name, dtype).mapped()

    def vector(self, name: str, dtype: str) -> DiskVector:
        path = array_file(name)
        with _blaming(self.shown, path):
            file = self._open(path)
            try:
                (length,) = _header(file, dtype)
            except BaseException:
                file.close()
                raise
            vector = DiskVector(file, dtype, length, file.tell())
            if self._listed[path]["bytes"] <= QUICK_CHECK_BYTES:
                self._check(path, vector.checksum())
            else:
                self._unchecked.append((path, vector))
            return vector

    def check_the_rest(self) -> None:
        for name, vector in self._unchecked:
            with _blaming(self.shown, name):
                self._check(name, vector.checksum())

    def _open(self, name: str) -> IO[bytes]:
        size = (self._folder / name).stat().st_size
        _expect(0 < size == self._listed[name]["bytes"], "its size has changed")
        return (self._folder / name).open("rb")

    def _check(self, name: str, found: int) -> None:
        _expect(found == self._listed[name]["crc32"], "its checksum has changed")


def _assemble(files: _Files, manifest: dict[str, Any]) -> Fitted:
    users, items = (
        IdTable(files.mapped(f"{side}_offsets", "<i8"), files.mapped(f"{side}_text", "|u1"))
        for side in ("user", "item")
    )
    vectors = files.vector("rated_items", "<i4"), files.vector("ratings", "<f8")
    ratings = Ratings(users, items, files.mapped("row_starts", "<i8"), *vectors)
    item_counts = files.array("item_counts", "<i8")
    names = files.text(NAMES_FILE) if NAMES_FILE in manifest["files"] else None
    _expect(
        manifest["n_users"] == len(users) == len(ratings.indptr) - 1 > 0
        and (manifest["n_items"],) == (len(items),) == item_counts.shape
        and manifest["n_ratings"] == len(ratings) == len(ratings.columns) == ratings.indptr[-1]
        and (names is None or [type(name) for name in names] == [str] * len(items)),
        "its counts do not match the arrays",
    )
    _expect(manifest["method"] in METHODS, "it names no known method")
    sigma2 = manifest["sigma2"]
    sigma2 = (
        [float(one) for one in sigma2] if isinstance(sigma2, list) else sigma2 and float(sigma2)
    )
    log = [
        Iteration(int(number), *(None if math.isnan(x) else x for x in figures))  # type: ignore[arg-type]
        for number, *figures in files.array("convergence").tolist()
    ]
    history = History(log, bool(manifest["converged"]), str(manifest["stop_reason"]))
    predictor = _predictor(files, PREDICTORS[manifest["predictor"]], ratings)

    @cache
    def verify() -> None:
        files.check_the_rest()
        with _blaming(files.shown, "arrays/"):
            for table in (users, items):
                _expect(_is_index(table.offsets, len(table.text), 0), "its ids are out of order")
                table.arrow().validate(full=True)
            _expect(_is_index(ratings.indptr, len(ratings), 1), "its rows are out of order")
            _expect(
                all(is_sound(b, len(items)) for b in ratings.blocks()), "its ratings are invalid"
            )

    try:
        settings = Settings(**manifest["settings"])
    except EbmcError as error:
        raise ValueError("its settings are invalid") from error
    fit = Fit(predictor, history, sigma2, dict(manifest["details"]), restart=files.later(RESTART))
    about = (float(manifest["fit_seconds"]), names, str(manifest["source"]))
    return Fitted(manifest["method"], settings, fit, ratings, item_counts, *about, verify)


def _predictor(files: _Files, kind: Any, ratings: Ratings) -> Predictor:
    # An optional array defaults to None, which makes it an attribute of the class.
    names = [name for name in kind.shapes if files.has(name) or not hasattr(kind, name)]
    arrays = {name: files.array(name, kind.dtypes.get(name, "<f8")) for name in names}
    sizes = {"users": ratings.n_users, "items": ratings.n_items, "two": 2}
    for name in names:
        with _blaming(files.shown, array_file(name)):
            _expect(bool(np.isfinite(arrays[name]).all()), "it has values that are not finite")
            for axis, length in zip(kind.shapes[name], arrays[name].shape, strict=True):
                base, _, extra = axis.partition("+")
                length -= int(extra or 0)
                _expect(sizes.setdefault(base, length) == length, "its shape is wrong")
    size = sizes.get("size", 0)
    _expect(sizes.get("triangle", 0) == size * (size + 1) // 2, "its factors' shapes disagree")
    return kind(**arrays)


def _header(file: IO[bytes], dtype: str) -> tuple[int, ...]:
    _expect(np.lib.format.read_magic(file) == (1, 0), "it is not a plain array")
    shape, fortran_order, found = np.lib.format.read_array_header_1_0(file)
    _expect(found == np.dtype(dtype) and not fortran_order, "it has the wrong type")
    size = file.tell() + math.prod(shape) * found.itemsize
    _expect(os.fstat(file.fileno()).st_size == size, "it has the wrong length")
    return shape


def _is_index(offsets: np.ndarray, total: int, least_step: int) -> bool:
    return offsets[0] == 0 and offsets[-1] == total and bool((np.diff(offsets) >= least_step).all())


def _expect(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


@contextmanager
def _blaming(folder: object, name: str) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise EbmcError(
            f"Cannot read {name} in {folder}: {cause_of(error)}.", "Ask its owner for access."
        ) from error
    except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        cause = str(error.strerror) if isinstance(error, OSError) else cause
        raise EbmcError(
            f"The model in {folder} is damaged: {name}: {cause}.", "Restore it or fit it again."
        ) from error
