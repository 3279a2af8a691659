"""One self-contained HTML page on how well missing ratings can be predicted."""
