"""Whole tables that are written back with their blanks filled."""
