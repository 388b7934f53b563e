"""Vector autoregressions: checking and running them."""

import numpy as np
from numpy.typing import ArrayLike


def check_coef(coef: ArrayLike) -> np.ndarray:
    """Return a float copy of ``coef`` with shape (target, source, lag)."""
    array = np.array(coef, dtype=float)
    if array.ndim != 3 or array.shape[0] != array.shape[1] or not array.size:
        raise ValueError(f"coef must have shape (node, node, lag), got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError("coef must be finite.")
    return array


def settling_time(coef: np.ndarray) -> int:
    """Return the samples after which a start from rest is forgotten; refuse an unstable model."""
    n_nodes, _, order = coef.shape
    companion = np.eye(n_nodes * order, k=-n_nodes)
    companion[:n_nodes] = _side_by_side(coef)
    radius = np.abs(np.linalg.eigvals(companion)).max()
    if radius > 0.9999:
        raise ValueError(
            f"coef is unstable: its largest root has modulus {radius:.4f}, which must be "
            "below 0.9999. Use smaller coefficients."
        )
    return n_nodes * order + int(np.log(1e-3) / np.log(max(radius, 0.5)))


def innovation_factor(covariance: ArrayLike | None, n_nodes: int) -> np.ndarray:
    """Return the symmetric square root of an innovation covariance; None is the identity."""
    if covariance is None:
        return np.eye(n_nodes)
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (n_nodes, n_nodes) or not np.isfinite(matrix).all():
        raise ValueError(
            f"innovation_cov must be a finite matrix of shape {(n_nodes, n_nodes)}, "
            f"got shape {matrix.shape}."
        )
    values, vectors = np.linalg.eigh(matrix)
    slack = 1e-10 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or values[0] < -slack:
        raise ValueError("innovation_cov must be symmetric and positive semi-definite.")
    return vectors * np.sqrt(values.clip(min=0)) @ vectors.T


def own_dynamics(coef: np.ndarray) -> np.ndarray:
    """Return ``coef`` without its links."""
    return coef * np.eye(len(coef))[:, :, np.newaxis]


def run_var(coef: np.ndarray, drive: np.ndarray, coupling: np.ndarray | None = None) -> np.ndarray:
    """Return the response from rest to ``drive`` (node, time).

    ``coupling`` (time,) scales the links, but not the nodes' own dynamics, at each sample.
    """
    order = coef.shape[2]
    oldest_first = coef[:, :, ::-1]
    whole, own = _side_by_side(oldest_first), _side_by_side(own_dynamics(oldest_first))
    states = np.concatenate([np.zeros((order, len(coef))), drive.T])
    for time in range(drive.shape[1]):
        weights = whole if coupling is None else own + coupling[time] * (whole - own)
        states[time + order] += weights @ states[time : time + order].ravel()
    return np.ascontiguousarray(states[order:].T)


def _side_by_side(coef: np.ndarray) -> np.ndarray:
    return coef.transpose(0, 2, 1).reshape(len(coef), -1)
