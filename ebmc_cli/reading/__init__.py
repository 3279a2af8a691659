"""Files and in-memory tables, as batches of (user, item, rating)."""
