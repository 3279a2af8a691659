"""Ids that a data frame wrote as 1.0, 2.0, ... because their column was floating-point."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO

import pyarrow as pa

from ebmc_cli.buffers import to_arrow, to_numpy
from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.cells.arrays import is_text
from ebmc_cli.reading.cells.ids import compact
from ebmc_cli.reading.context import Context

# Fifteen digits is what a float holds exactly.
_WHOLE_FLOAT = r"^(0|-?[1-9][0-9]{0,14})\.0$"


def restore_integer_ids(batches: Iterator[Batch], context: Context) -> Iterator[Batch]:
    """Drop the `.0` from a column in which every id has it.

    One other id anywhere in the file (`1` beside `1.0`) leaves the whole column as typed. So
    batches wait in a temporary file for as long as the question is open.
    """
    first = next(batches, None)
    if first is None:
        return
    sides = [side for side in ("users", "items") if _all_whole_floats(getattr(first, side))]
    if not sides:
        yield from chain([first], batches)
        return
    import tempfile

    with ExitStack() as stack:
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(32 << 20))
        held = 0
        for batch in chain([first], batches):
            _store(batch, spool)
            held += 1
            sides = [side for side in sides if _all_whole_floats(getattr(batch, side))]
            if not sides:
                break
        for side in sides:
            context.note(f"every {side[:-1]} id ends in .0, which is dropped: 1.0 is read as 1")
        spool.seek(0)
        for _ in range(held):
            batch = _load(spool)
            yield batch._replace(**{side: _integers(getattr(batch, side)) for side in sides})
    yield from batches


def _all_whole_floats(ids: pa.Array) -> bool:
    if not is_text(ids) or not ids[0].as_py().endswith(".0"):
        return False
    import pyarrow.compute as pc

    return bool(to_numpy(pc.match_substring_regex(ids, _WHOLE_FLOAT)).all())


def _integers(ids: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    return compact(pc.utf8_slice_codeunits(ids, 0, -2))


def _store(batch: Batch, spool: IO[bytes]) -> None:
    numbers = [to_arrow(values) for values in (batch.ratings, batch.times) if values is not None]
    arrays = [batch.users, batch.items, *numbers]
    record = pa.RecordBatch.from_arrays(arrays, names=list(Batch._fields[: len(arrays)]))
    with pa.ipc.new_stream(spool, record.schema) as writer:
        writer.write_batch(record)


def _load(spool: IO[bytes]) -> Batch:
    (record,) = pa.ipc.open_stream(spool)
    users, items, ratings, *times = record.columns
    return Batch(users, items, to_numpy(ratings), to_numpy(times[0]) if times else None)
