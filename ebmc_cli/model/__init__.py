"""The fitted model, its answers, and its directory format."""
