"""Fills and multiple imputations for a table. Start at `fitting.py`, and `draws.py` for draws."""
