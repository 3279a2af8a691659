"""Columns of cells, as ids, ratings and times."""
