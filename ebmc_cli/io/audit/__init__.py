"""Checks of a reading against all that was read. Start at `checks.py`."""
