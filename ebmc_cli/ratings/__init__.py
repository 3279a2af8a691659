"""Batches of ratings, turned into id tables and CSR blocks, in memory or on disk."""
