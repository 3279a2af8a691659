"""From a table's first rows to a verdict on what its columns hold. Start at `stages.py`."""
