"""Algorithm 1 of Matsuda and Komaki, line by line as printed. NaN marks a missing entry.

The one change is MᵀM in line 12, where the paper's M Mᵀ is a misprint.
"""

import numpy as np


def iteration(y, covariance, noise):
    """Lines 5 to 13: M, Σ and σ²."""
    p, q = y.shape
    m, total, squares = np.zeros((p, q)), np.zeros((q, q)), 0.0
    for i in range(p):
        seen = np.flatnonzero(~np.isnan(y[i]))
        inverse = np.zeros((q, q))
        block = np.ix_(seen, seen)
        inverse[block] = np.linalg.inv(noise * np.eye(len(seen)) + covariance[block])
        r = covariance - covariance @ inverse @ covariance
        m[i] = r @ np.nan_to_num(y[i]) / noise
        total += r
        squares += np.sum((y[i, seen] - m[i, seen]) ** 2 + r[seen, seen])
    return m, (m.T @ m + total) / p, squares / np.sum(~np.isnan(y))


def log_likelihood(y, covariance, noise):
    total = -np.sum(~np.isnan(y)) / 2 * np.log(2 * np.pi)
    for row in y:
        seen = np.flatnonzero(~np.isnan(row))
        k = noise * np.eye(len(seen)) + covariance[np.ix_(seen, seen)]
        total -= (np.linalg.slogdet(k)[1] + row[seen] @ np.linalg.solve(k, row[seen])) / 2
    return total


def algorithm(y, noise, tol_loglik=1e-3, tol_change=1e-4):
    """M̂, Σ, σ² and the log-likelihood after each iteration."""
    old = np.nan_to_num(y)
    covariance = old.T @ old / len(y)
    likelihoods = [log_likelihood(y, covariance, noise)]
    while True:
        m, covariance, noise = iteration(y, covariance, noise)
        likelihoods.append(log_likelihood(y, covariance, noise))
        change = np.sum((m - old) ** 2) / np.sum(old**2)
        if likelihoods[-1] - likelihoods[-2] < tol_loglik or change < tol_change:
            return m, covariance, noise, likelihoods[1:]
        old = m
