"""Files and data frames in, results out. Reading starts at `ingest.py`."""
