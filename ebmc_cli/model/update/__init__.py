"""Refit a model with more ratings, or without some users. Start at `refit.py`."""
