"""The way in: any source of ratings, as batches."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_arrow, to_numpy
from ebmc_cli.errors import EbmcError
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.options import ReadOptions
from ebmc_cli.reporting import Reporter


class RatingsReader:
    """One pass over Parquet or CSV triplets, or the zipped Jester dump."""

    def __init__(
        self,
        source: object,
        options: ReadOptions,
        reporter: Reporter,
        *,
        default_user: str | None = None,
    ) -> None:
        self._sources = source if isinstance(source, list | tuple) else [source]
        self.description = ""

    def __iter__(self) -> Iterator[Batch]:
        for source in self._sources:
            path = Path(str(source))
            self.description = path.name
            try:
                yield _read(path)
            except (OSError, ValueError) as error:
                raise EbmcError(f"{path}: {error}") from error


def _read(path: Path) -> Batch:
    import pyarrow.csv
    import pyarrow.parquet

    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            cells = np.loadtxt(archive.open(archive.namelist()[0]), delimiter=",")[:, 1:]
        rows, columns = np.nonzero(cells != 99)
        return Batch(to_arrow(rows + 1), to_arrow(columns + 1), cells[rows, columns])
    parquet = path.suffix == ".parquet"
    table = pyarrow.parquet.ParquetFile(path).read() if parquet else pyarrow.csv.read_csv(path)
    users, items = (
        to_arrow(to_numpy(ids).astype(np.int64))
        if ids.type != pa.string()
        else ids.combine_chunks()
        for ids in table.columns[:2]
    )
    ratings = to_numpy(table[2]).astype(float) if table.num_columns > 2 else np.zeros(len(users))
    return Batch(users, items, ratings)


def read_pairs(source: object, options: ReadOptions, reporter: Reporter) -> Iterator[Batch]:
    """(user, item) pairs in file order."""
    return iter(RatingsReader(source, options, reporter))


def read_item_names(
    path: object, reporter: Reporter, encoding: str | None = None
) -> dict[str, str]:
    """Item id → title."""
    raise EbmcError(f"{path}: item names cannot be read yet")
