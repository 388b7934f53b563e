"""Lagged second moments of the states, which are all that the coefficients see of them."""

from functools import partial

import numpy as np

from .._utils.parallel import thread_map
from ._blocks import shares_of_epochs


def lagged_moments(states: np.ndarray, order: int) -> np.ndarray:
    """Return the sum of ``w w'`` over every run ``w`` of ``order + 1`` samples.

    The matrix is block Toeplitz but for the ends of the epochs, so only its first block row
    needs a pass over the data.
    """
    n_epochs, _, size = states.shape
    moments = np.empty(((order + 1) * size,) * 2)
    moments[:size] = sum(thread_map(partial(_first_row, order=order), shares_of_epochs(states)))
    moments[size:, :size] = moments[:size, size:].T
    head = states[:, :order].reshape(n_epochs, -1)
    tail = states[:, -order:].reshape(n_epochs, -1)
    np.subtract(tail.T @ tail, head.T @ head, out=moments[size:, size:])
    for start in range(size, len(moments), size):
        moments[start : start + size, size:] += moments[start - size : start, :-size]
    return moments


def _first_row(states: np.ndarray, order: int) -> np.ndarray:
    n_epochs, n_times, size = states.shape
    n_runs = n_times - order
    row = np.zeros((size, (order + 1) * size))
    if n_runs <= order * n_epochs:
        for time in range(n_runs):
            row += states[:, time].T @ states[:, time : time + order + 1].reshape(n_epochs, -1)
        return row
    for epoch in states:
        for lag in range(order + 1):
            row[:, lag * size : (lag + 1) * size] += epoch[:n_runs].T @ epoch[lag : lag + n_runs]
    return row


def solve_normal(past: np.ndarray, ridge: float, rows: np.ndarray) -> np.ndarray:
    """Return ``rows @ inv(past + ridge * I)``, leaving out directions lost in round-off."""
    if ridge > 1e-11 * np.trace(past):
        matrix = past.copy()
        matrix.flat[:: len(past) + 1] += ridge
        return np.linalg.solve(matrix, rows.T).T
    values, vectors = np.linalg.eigh(past)
    values += ridge
    kept = values > 1e-13 * max(values[-1], 0)
    return (rows @ vectors[:, kept] / values[kept]) @ vectors[:, kept].T
