"""The probability of each level of a discrete rating scale."""
