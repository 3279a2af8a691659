"""Tables that are read whole, with a type for each column, and written back with their fills."""
