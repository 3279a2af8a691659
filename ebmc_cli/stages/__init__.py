"""What is learned after a method's own fit: the ranking, residual neighbours and levels."""
