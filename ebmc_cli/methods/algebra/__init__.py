"""Sparse-plus-low-rank algebra for the paper's three rivals, with no dense users × items array."""
