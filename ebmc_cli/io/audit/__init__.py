"""Checks for signs that a source was misread, run on all of its rows. Start at `checks.py`."""
