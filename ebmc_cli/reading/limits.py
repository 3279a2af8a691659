"""Sizes past which input is refused, and the sizes of the pieces that it is read in."""

MAX_LINE_BYTES = 8 << 20
MAX_COLUMNS = 100_000
MAX_NESTING = 3
# Compressed input may expand to this many bytes, plus this many times its own size.
FREE_EXPANSION_BYTES = 256 << 20
MAX_EXPANSION_RATIO = 200
# A workbook is the one format that has to be held in memory whole.
MAX_WORKBOOK_BYTES = 512 << 20
MAX_SHEET_CELLS = 20_000_000

CHUNK_BYTES = 4 << 20
BATCH_CELLS = 1_000_000
SAMPLE_ROWS = 1000
SAMPLE_CELLS = 200_000
