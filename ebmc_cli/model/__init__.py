"""A fitted model: how it is fitted, queried, stored and updated."""
