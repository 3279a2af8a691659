"""Fills written into a copy of an .xlsx workbook, by editing its XML. Start at `patch.py`."""
