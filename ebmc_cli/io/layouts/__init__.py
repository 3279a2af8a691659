"""Readers that turn a table into batches of ratings, one for each layout."""
