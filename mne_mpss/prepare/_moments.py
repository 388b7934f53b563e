"""Second moments of (epoch, channel, time) arrays, without copying them whole."""

import numpy as np

_BLOCK = 4096


def covariance(samples: np.ndarray) -> np.ndarray:
    """Return the covariance about each channel's mean over all epochs and times."""
    n_epochs, n_channels, n_times = samples.shape
    # Going through the first sample makes a constant channel exactly zero.
    origin = samples[0, :, :1]
    total, products = np.zeros(n_channels), np.zeros((n_channels, n_channels))
    for epoch in samples:
        for start in range(0, n_times, _BLOCK):
            block = epoch[:, start : start + _BLOCK] - origin
            total += block.sum(axis=1)
            products += block @ block.T
    mean = total / (n_epochs * n_times)
    return products / (n_epochs * n_times) - np.outer(mean, mean)


def mean_power(samples: np.ndarray) -> float:
    """Return the mean square."""
    return float(np.einsum("ect,ect->", samples, samples) / samples.size)


def variances_along(rows: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the diagonal of ``rows @ cov @ rows.T``."""
    return np.einsum("ij,ij->i", rows @ cov, rows)
