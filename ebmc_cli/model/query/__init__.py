"""From a caller's ids and options to predictions and lists. Start at `query.py`."""
