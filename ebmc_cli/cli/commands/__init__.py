"""A file per command, each a thin layer over the public library."""
