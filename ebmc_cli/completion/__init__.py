"""A table with its blanks filled: the fills, their accuracy, and the table around them."""
