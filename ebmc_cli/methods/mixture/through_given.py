"""The methods of `Gaussians` for mostly blank rows: the paper's E-step, a component at a time."""

import numpy as np

from ebmc_cli.data.block import Block
from ebmc_cli.engine.conditioning import Conditioner


def condition(
    means: np.ndarray, covariances: np.ndarray, given: Block
) -> tuple[np.ndarray, np.ndarray]:
    missing, logs, fills = np.isnan(given.dense(means.shape[1], np.nan)), [], []
    for mean, covariance in zip(means, covariances, strict=True):
        centred = given.with_values(given.values - mean[given.items])
        weights, forms, log_determinants = Conditioner(covariance).solve(centred)
        logs.append(-(forms + log_determinants) / 2)
        fills.append((mean + given.with_values(weights).dense(len(mean)) @ covariance)[missing])
    return np.array(logs), np.array(fills)


def variances(covariances: np.ndarray, given: Block, blanks: Block) -> np.ndarray:
    explained = [
        Conditioner(one).explained(given, np.pad(one, (0, 1)), blanks) for one in covariances
    ]
    return np.einsum("cjj->cj", covariances)[:, blanks.items] - explained


def blank_covariances(covariances: np.ndarray, given: Block, labels: np.ndarray) -> np.ndarray:
    """Σ (K − K P K). With values of zero, the kernel's B is −Σ P."""
    totals = np.empty(covariances.shape)
    for label, covariance in enumerate(covariances):
        own, conditioner = given.take(np.flatnonzero(labels == label)), Conditioner(covariance)
        conditioner.solve(own.with_values(0 * own.values), sums := conditioner.new_sums())
        gradient = conditioner.totals(sums)[0]
        totals[label] = own.n_rows * covariance + covariance @ gradient @ covariance
    return totals
