"""What a method learns, and the formulas that turn it into predictions."""
