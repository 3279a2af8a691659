"""Sparse-plus-low-rank algebra for Soft-Impute, SVT and OptSpace, with no users × items array."""
