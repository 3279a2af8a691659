"""What a method misses: ratings of like items, or at like times, stray from it together.

    prediction += Σₖ βₖ (Σₗ wₖ(j,l) rₗ) / (Σₗ wₖ(j,l) + sₖ)

over the user's residuals rₗ, with a likeness w of each kind. The β ≥ 0 are fitted on the validation
set, and a term that does not stand above the noise is dropped.
"""
