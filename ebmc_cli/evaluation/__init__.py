"""Held-out splits, the scores on them, the report and the plots."""
