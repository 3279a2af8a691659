"""From an opened file or a table to the reader of its format and layout.

Each reader is imported when it is needed, because start-up is most of a small job's time.
"""

from collections.abc import Iterator

from ebmc_cli.reading.batch import Batch
from ebmc_cli.reading.containers import Member
from ebmc_cli.reading.context import Context
from ebmc_cli.reading.detection import is_wide
from ebmc_cli.reading.table import Table
from ebmc_cli.reading.text.decoding import Chunk, read_chunks


def read_member(member: Member, context: Context) -> Iterator[Batch]:
    if member.format != "text":
        return read_table(binary_table(member, context), context)
    chunks = read_chunks(member.stream, context)
    head = first_chunk(chunks)
    if head is None:
        context.layout = "an empty file"
        return iter(())
    layout = context.options.layout
    is_banner = head.data[:100].lstrip(b"% \n").lower().startswith(b"matrixmarket")
    if layout == "matrix-market" or (layout == "auto" and is_banner):
        from ebmc_cli.reading.layouts.matrix_market import read_matrix_market

        return read_matrix_market(head, chunks, context)
    if layout == "item-blocks" or (layout == "auto" and b":" in head.data[:1000]):
        from ebmc_cli.reading.layouts.item_blocks import has_item_blocks, read_item_blocks

        if layout == "item-blocks" or has_item_blocks(head.data, context):
            return read_item_blocks(head, chunks, context)
    from ebmc_cli.reading.text.delimited import delimited_table

    return read_table(delimited_table(head, chunks, context), context)


def first_chunk(chunks: Iterator[Chunk]) -> Chunk | None:
    return next((chunk for chunk in chunks if chunk.data and not chunk.data.isspace()), None)


def binary_table(member: Member, context: Context) -> Table:
    if member.format == "workbook":
        from ebmc_cli.reading.workbook import workbook_table

        return workbook_table(member.stream, context)
    from ebmc_cli.reading.columnar import arrow_table, parquet_table

    return (parquet_table if member.format == "parquet" else arrow_table)(member, context)


def read_table(table: Table, context: Context) -> Iterator[Batch]:
    if context.options.layout in ("item-blocks", "matrix-market"):
        raise context.error(f"--layout {context.options.layout} applies to text files only.")
    if is_wide(table, context):
        from ebmc_cli.reading.layouts.wide import read_wide

        return read_wide(table, context)
    from ebmc_cli.reading.layouts.triplets import read_triplets

    return read_triplets(table, context)
