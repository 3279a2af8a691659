"""The `factor` method. `fit.py` has the main loop, and `predictor.py` predicts from its result."""
