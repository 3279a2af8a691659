"""The chance of each level of a discrete scale. Start at `fit.py`."""
