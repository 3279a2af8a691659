"""Results as CSV, JSON and Parquet, in which users' text stays text."""
