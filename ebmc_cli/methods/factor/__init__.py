"""All of `factor`. Start at `fit.py`; `predictor.py` answers from what it learned."""
