"""Bytes of delimited text, as a table of cells."""
