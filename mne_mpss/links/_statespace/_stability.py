"""Keep the sources' autoregression stable.

A spectrum alone does not say which way time runs: with a root mirrored to outside the unit
circle, a model matches it just as well, but with other links.
"""

import numpy as np

_FREE_RADIUS = 0.97  # poles within it cost nothing; the barrier rises from here to the unit circle


def _companion(lags: np.ndarray) -> np.ndarray:
    size, width = lags.shape
    return np.vstack([lags, np.eye(width - size, width)])


def _radius(lags: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(_companion(lags))).max())


def barrier(lags: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a penalty on ``[A1, ..., AP]`` that is infinite once unstable, and its gradient."""
    radius = _radius(lags)
    if not _FREE_RADIUS < radius < 1:
        return 0.0 if radius < 1 else np.inf, np.zeros_like(lags)
    roots, right = np.linalg.eig(_companion(lags))
    near = np.abs(roots) > _FREE_RADIUS
    roots, left, right = roots[near], np.linalg.inv(right)[near, : len(lags)], right[:, near]
    depth = (np.abs(roots) - _FREE_RADIUS) / (1 - _FREE_RADIUS)
    slope = (1 / (1 - depth) ** 2 - 1) / (1 - _FREE_RADIUS)
    gradient = (left.T * (slope * np.abs(roots) / roots)) @ right.T
    return float(np.sum(depth**2 / (1 - depth))), gradient.real


def stabilise(lags: np.ndarray) -> None:
    """Shrink the roots of an unstable ``[A1, ..., AP]``, in place and keeping its zeros."""
    radius = _radius(lags)
    if radius >= 1:
        size, width = lags.shape
        lags *= (_FREE_RADIUS / radius) ** (1 + np.arange(width) // size)
