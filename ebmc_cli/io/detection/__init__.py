"""Detect a table's schema from its first rows: header, layout, and the role of each column.

Start at `read_table` in `io/layouts/tables.py`, which runs the steps after `heading.py`.
"""
