"""Dense reference algebra and small problems for the tests of the paper's other estimators."""

import numpy as np
from support import completed, fit_method, ratings_of


def problem(users, items, rank, noise, observed, seed=0):
    """M, and Y with NaN where it is not observed."""
    generator = np.random.default_rng(seed)
    truth = generator.normal(size=(users, rank)) @ generator.normal(size=(rank, items))
    noisy = truth + generator.normal(0, noise**0.5, truth.shape)
    return truth, np.where(generator.random(truth.shape) < observed, noisy, np.nan)


def complete(matrix, method, **settings):
    ratings = ratings_of(matrix)
    fit = fit_method(ratings, method, **settings)
    return completed(fit, ratings), fit


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def soft_threshold(matrix, threshold):
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    return left * (singular - threshold).clip(0) @ right
