"""Refit a model with more ratings, or without some of them. Start at `refit.py`."""
