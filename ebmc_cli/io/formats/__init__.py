"""A reader for each file format. Each gives a `Grid` of cells. Start at `dispatch.py`."""
