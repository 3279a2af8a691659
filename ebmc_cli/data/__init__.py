"""Ratings, ids, columns and features in memory. Nothing here reads a file."""
