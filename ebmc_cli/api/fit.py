"""Fit a model."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ebmc_cli import fitting, reporting
from ebmc_cli.api.asking import PathLike
from ebmc_cli.api.model import Model, contents
from ebmc_cli.errors import EbmcError, option, require
from ebmc_cli.ingest import read_source
from ebmc_cli.methods.checkpoint import Checkpoint
from ebmc_cli.model.destination import check_destination_early
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reading.sources import read_item_names
from ebmc_cli.settings import (
    PREDICTION_FILES,
    Resources,
    Settings,
    require_choice,
)

# A model remembers the names of so many of the files in a folder that it was built from.
MOST_INPUTS = 1000


def fit(
    ratings: object,
    *,
    method: str = "auto",
    max_iter: int | None = None,
    seed: int = 0,
    sigma2_init: float | None = None,
    tol_loglik: float | None = None,
    tol_change: float | None = None,
    noise: str | None = None,
    read: ReadOptions | None = None,
    item_names: PathLike | None = None,
    warm_start: Model | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    temp_dir: PathLike | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 5.0,
    resume: bool = False,
    output: PathLike | None = None,
    predictions: str = "auto",
) -> Model:
    """Fit a path or several, an Arrow table, a data frame, a sparse matrix or an array with NaN.

    The keywords are the options of `ebmc fit`. With `output`, the model is saved there, and a
    checkpoint is kept beside it until then. A `checkpoint` of your own is yours to remove.
    """
    settings = Settings(method, max_iter, seed, sigma2_init, tol_loglik, tol_change, noise)
    resources = Resources(threads, memory_limit, temp_dir, scheduler)
    reporter, read = reporting.active.get(), read or ReadOptions()
    require_choice("predictions", predictions, PREDICTION_FILES)
    require(checkpoint_every >= 0, f"{option('checkpoint_every')} must be 0 seconds or more.")
    require(
        warm_start is None or isinstance(warm_start, Model),
        f"{option('warm_start')} takes a Model.",
        "Open a model directory with load().",
    )
    files = paths_in(ratings, item_names)
    if output is not None:
        check_destination_early(Path(output), map(str, files))
    progress = Path(checkpoint) if checkpoint else _beside(output)
    _check_checkpoint(progress, resume)

    titles = item_names and read_item_names(item_names, reporter, read.encoding)
    reading = read_source(ratings, read, resources, reporter)
    matrix = reading.ratings
    names = fitting.match_names(titles, matrix, reporter) if titles else None
    saver = Checkpoint(progress, matrix, settings, checkpoint_every, resume) if progress else None
    earlier = contents(warm_start) if warm_start else None
    try:
        fitted = fitting.fit_ratings(matrix, settings, resources, reporter, saver, earlier)
        fitted = replace(fitted, item_names=names, words=dict(reading.labels))
        fitted = replace(fitted, source=source_name(ratings), inputs=input_names(files))
        model = Model(fitted, resources)
        if output is not None:
            model.save(output, predictions=predictions)
    except (KeyboardInterrupt, EbmcError) as error:
        stop = "Interrupted" if isinstance(error, KeyboardInterrupt) else "Progress is saved"
        if progress and progress.exists() and (stop == "Interrupted" or not resume):
            reporter.note(f"{stop}. To continue, run the same again with {option('resume', True)}.")
        raise
    if progress and not checkpoint:
        with suppress(OSError):
            progress.unlink()
    return model


def paths_in(*sources: object) -> list[Path]:
    return [
        Path(one)
        for source in sources
        for one in _each(source)
        if isinstance(one, str | os.PathLike)
    ]


def source_name(source: object) -> str:
    names = (
        Path(one).name if isinstance(one, str | os.PathLike) else type(one).__name__
        for one in _each(source)
    )
    return ", ".join(names)


def input_names(paths: list[Path]) -> tuple[str, ...]:
    names = [name for path in paths for name in (path.name, path.resolve().name)]
    for folder in filter(Path.is_dir, paths):
        names += islice((path.name for path in folder.rglob("*") if path.is_file()), MOST_INPUTS)
    return tuple(dict.fromkeys(names))


def _each(source: object) -> Sequence[object]:
    several = (
        isinstance(source, list | tuple) and source and isinstance(source[0], str | os.PathLike)
    )
    return source if several else [source]  # type: ignore[return-value]


def _beside(output: PathLike | None) -> Path | None:
    if output is None:
        return None
    folder = Path(output).resolve()
    return folder.with_name(f".{folder.name}.checkpoint")


def _check_checkpoint(path: Path | None, resume: bool) -> None:
    exists = path is not None and path.exists()
    require(
        exists or not resume,
        f"There is no checkpoint to resume from{f' at {path}' if path else ''}.",
        f"Leave out {option('resume')}.",
    )
    if exists and not resume:
        reporting.active.get().note(
            "An unfinished fit left a checkpoint. Starting afresh; "
            f"{option('resume', True)} would use it."
        )
