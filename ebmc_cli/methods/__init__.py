"""The estimators: each turns ratings into a predictor."""
