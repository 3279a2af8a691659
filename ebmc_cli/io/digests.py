"""Recognise ratings that were read before, whatever their file's name, format or order of rows."""

import numpy as np
import pyarrow as pa

from ebmc_cli.buffers import to_numpy
from ebmc_cli.data.batch import Batch
from ebmc_cli.data.ids import hash_columns, listed


class Digest:
    """The sum of the hashes of one file's rows."""

    def __init__(self) -> None:
        self._total = 0

    def add(self, batch: Batch) -> None:
        times = [] if batch.times is None else [batch.times]
        hashes = hash_columns(_keys(batch.users), _keys(batch.items), batch.ratings, *times)
        self._total = (self._total + int(hashes.sum())) % 2**64

    def __str__(self) -> str:
        return f"{self._total:016x}"


def _keys(ids: pa.Array) -> np.ndarray:
    coded = ids.dictionary_encode()
    return listed(list(map(str, coded.dictionary.to_pylist()))).keys()[to_numpy(coded.indices)]
