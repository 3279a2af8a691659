"""Multiple imputations. Start at `draws.py`."""
