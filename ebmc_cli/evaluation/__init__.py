"""Scoring on held-out ratings, comparison of methods, and simulated ratings."""
