"""From a table's first rows to a verdict on what its columns hold. Start at `stages.py`."""


def is_wide(table: object, context: object) -> bool:
    """For `formats.read_table`, until it calls `tables.read_table` itself."""
    return False
