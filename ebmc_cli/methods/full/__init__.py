"""All of `full`. Start at `fit.py`; `predictor.py` answers from what it learned."""
