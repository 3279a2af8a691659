"""Residual neighbours: a user's residuals are correlated across similar items and nearby times.

    prediction += Σₖ βₖ (Σₗ wₖ(j,l) rₗ) / (Σₗ wₖ(j,l) + sₖ)

Here rₗ are the user's residuals, and each term k has a similarity w and a shrinkage s. The β ≥ 0
are fitted on the validation split, and a term that is not significant there is dropped.
"""
