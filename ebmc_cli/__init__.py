"""Fill in the missing entries of a ratings matrix by empirical Bayes."""

__version__ = "1.0.0"
