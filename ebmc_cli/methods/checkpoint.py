"""Save a fit as it goes, so that it can continue after a kill."""

import hashlib
import json
import os
import time
import zipfile
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import numpy as np

from ebmc_cli.errors import EbmcError
from ebmc_cli.methods.state import S, flatten, rebuild
from ebmc_cli.ratings.matrix import Ratings
from ebmc_cli.reporting import Iteration, Reporter
from ebmc_cli.settings import Settings, flag
from ebmc_cli.version import __version__

State = dict[str, np.ndarray]


class Checkpoint:
    """One .npz file, replaced whole, with the state and what it is the state of."""

    def __init__(
        self, path: Path, ratings: Ratings, settings: Settings, every: float, resume: bool
    ) -> None:
        self._path, self._ratings, self._every, self._resume = path, ratings, every, resume
        self._settings = asdict(settings)
        self._saved_at = time.monotonic()

    @cached_property
    def _digest(self) -> str:
        ratings, digest = self._ratings, hashlib.sha256()
        for table in (ratings.users, ratings.items):
            digest.update(table.offsets.data)
            digest.update(table.text.data)
        for block in ratings.blocks():
            for array in block:
                digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        if ratings.item_traits:
            digest.update(np.ascontiguousarray(ratings.item_traits.values).data)
        return digest.hexdigest()

    def restore(self, kind: type[S]) -> tuple[S, list[Iteration]] | None:
        if not self._resume:
            return None
        afresh = "Leave out --resume to start afresh."
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                state = {name: archive[name] for name in archive.files}
            about = json.loads(state.pop("about").item())
            changed = [flag(k) for k, v in self._settings.items() if about["settings"][k] != v]
            changed += ["the ratings"] * (about["ratings"] != self._digest)
            changed += ["the version of ebmc"] * (about["version"] != __version__)
            log = [Iteration(*row) for row in about["log"]]
            restored = None if changed else (rebuild(kind, state), log)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise EbmcError(f"The checkpoint {self._path} is damaged. {afresh}") from error
        if changed:
            raise EbmcError(f"Cannot resume: {' and '.join(changed)} changed. {afresh}")
        return restored

    def offer(self, state: object, log: list[Iteration], reporter: Reporter) -> None:
        """Save, if the last save is old enough."""
        if time.monotonic() - self._saved_at < self._every:
            return
        about = {"version": __version__, "ratings": self._digest, "settings": self._settings}
        arrays: dict = flatten(state) | {"about": np.array(json.dumps(about | {"log": log}))}
        partial = self._path.with_name(f"{self._path.name}.{os.getpid()}")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **arrays)
                os.fsync(file.fileno())
            partial.replace(self._path)
        except OSError as error:
            reporter.warn(f"Going on without checkpoints: {self._path}: {error.strerror}.")
            self._every = np.inf
        finally:
            with suppress(OSError):
                partial.unlink()
        self._saved_at = time.monotonic()
