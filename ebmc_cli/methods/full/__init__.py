"""The `full` method. `fit.py` has the EM loop, and `predictor.py` predicts from its result."""
