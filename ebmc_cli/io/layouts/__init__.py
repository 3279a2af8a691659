"""Where the ratings stand in a table: a module per layout."""
