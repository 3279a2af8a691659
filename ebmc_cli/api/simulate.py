"""Write generated ratings, and never over ratings from anywhere else."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import pyarrow as pa

from ebmc_cli import reporting
from ebmc_cli.data.storage import checksum
from ebmc_cli.errors import either, option, require
from ebmc_cli.evaluation.simulation import Simulation
from ebmc_cli.io.writing.arrow import write_csv_tables, write_parquet
from ebmc_cli.io.writing.files import replacing_file
from ebmc_cli.io.writing.text import write_json_list


def simulate(
    output: str | os.PathLike[str],
    *,
    users: int = 1000,
    items: int = 100,
    rank: int = 10,
    noise: float = 1.0,
    observed: float = 0.5,
    truth: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> None:
    """Write low-rank ratings plus noise to a .csv, .parquet or .json file, as the paper does.

    `truth` is a second file, for every noiseless cell. An existing file is replaced only if this
    function wrote it, which a checksum in `.NAME.simulated` beside it tells.
    """
    simulation = Simulation(users, items, rank, noise, observed, seed)
    jobs = [(Path(output), simulation.ratings, f"{simulation.n_ratings:,} ratings")]
    if truth:
        require(
            Path(truth).resolve() != Path(output).resolve(),
            f"{option('truth')} and {either('-o', 'output')} must be two files.",
        )
        jobs.append((Path(truth), simulation.truth, f"{users * items:,} noiseless cells"))
    for path, _, _ in jobs:
        require(
            path.suffix.lower() in (".csv", ".parquet", ".pq", ".json"),
            f"Cannot tell the format of {path}.",
            "End its name in .csv, .parquet or .json.",
        )
    reporter = reporting.active.get()
    # Neither file takes its place until both are allowed to.
    with ExitStack() as stack:
        written = {}
        for path, tables, what in jobs:
            reporter.stage(f"Writing {what}")
            partial = stack.enter_context(replacing_file(path))
            _write(partial, path.suffix.lower(), tables())
            if partial.is_file():
                written[path] = _fingerprints_to_record(path, partial)
        for path, fingerprints in written.items():
            with replacing_file(_record(path)) as partial:
                partial.write_bytes(fingerprints)
    for path, _, what in jobs:
        reporter.note(f"Wrote {what} to {path}.")


def _write(path: Path, suffix: str, tables: Iterator[pa.Table]) -> None:
    if suffix == ".csv":
        with path.open("wb") as file:
            write_csv_tables(file, tables)
    elif suffix == ".json":
        batches = (batch for table in tables for batch in table.to_batches(1 << 14))
        with path.open("w", encoding="utf-8", newline="") as text:
            write_json_list(text, (row for batch in batches for row in batch.to_pylist()))
    else:
        write_parquet(path, tables)


def _fingerprints_to_record(path: Path, partial: Path) -> bytes:
    """Those of the new file and of the one it replaces, as a kill may leave either in place."""
    new = _fingerprint(partial)
    if not path.exists() or path.stat().st_size == 0:
        return new
    old, known = _fingerprint(path), [new]
    with suppress(OSError):
        known += _record(path).read_bytes().splitlines(keepends=True)
    require(
        old in known,
        f"{path} exists and is not as simulate wrote it, so it was left alone.",
        "Name another file, or delete it first.",
    )
    return new + old


def _fingerprint(path: Path) -> bytes:
    with path.open("rb") as file:
        return b"%d bytes, CRC-32 %08x\n" % (path.stat().st_size, checksum(file))


def _record(path: Path) -> Path:
    return path.resolve().with_name(f".{path.resolve().name}.simulated")
