"""Shrink a sample covariance by as much as held-out epochs ask for."""

import numpy as np
from scipy.linalg import eigh

_WEIGHTS = np.r_[np.logspace(-4, -1, 7), 0.2, 0.35, 0.6, 1.0]
_LONGEST_BLOCK = 64
_FEWEST_BLOCKS = 5
_PLENTY = 400  # samples per direction, past which the lightest weight is used untested


def shrinkage_weight(
    samples: np.ndarray, basis: np.ndarray, cov: np.ndarray, target: np.ndarray
) -> float:
    """Return the w for which ``(1 - w) cov + w target`` best predicts a held-out block.

    ``cov`` is the covariance of ``basis @ samples`` about their mean. Holding out whole
    epochs, or long pieces of them, allows for autocorrelation; holding out each in turn makes the
    result independent of their order.
    """
    n_epochs, _, n_times = samples.shape
    n_samples = n_epochs * n_times
    if n_samples > _PLENTY * len(basis):
        return float(_WEIGHTS[0])
    length = max(min(_LONGEST_BLOCK, n_samples // _FEWEST_BLOCKS), 1)
    length = n_times // -(-n_times // length)
    variances, directions = eigh(cov, target)
    rotation = directions.T @ basis
    mean = samples.mean(axis=(0, 2))[:, np.newaxis]
    losses = np.zeros(len(_WEIGHTS))
    for epoch in samples:
        for start in range(0, n_times - length + 1, length):
            block = rotation @ (epoch[:, start : start + length] - mean)
            losses += _held_out_losses(block, np.maximum(variances, 0), n_samples)
    return float(_WEIGHTS[losses.argmin()])


def _held_out_losses(block: np.ndarray, variances: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the deviance of a block under each weight, with the block taken out of the estimate.

    The estimate is diagonal less the block's own outer product, so Woodbury's identity applies.
    """
    length = block.shape[1]
    per_sample = (1 - _WEIGHTS) / (n_samples - length)
    diagonal = np.outer(per_sample * n_samples, variances) + _WEIGHTS[:, np.newaxis]
    inner = (block.T / diagonal[:, np.newaxis]) @ block
    capacitance = np.eye(length) - per_sample[:, np.newaxis, np.newaxis] * inner
    log_det = np.log(diagonal).sum(axis=1) + np.linalg.slogdet(capacitance)[1]
    return length * log_det + np.trace(np.linalg.solve(capacitance, inner), axis1=1, axis2=2)
