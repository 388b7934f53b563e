"""The state equation as a linear map, its transpose and its inverse."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ._system import innovation_filter


def innovations(states: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Return what the past does not predict; in the first samples, the states themselves."""
    result = states.copy()
    for past, present, block in _lags(states, coef):
        result[:, present] -= states[:, past] @ block.T
    return result


def innovations_transposed(series: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Apply the transpose of :func:`innovations`."""
    result = series.copy()
    for past, present, block in _lags(series, coef):
        result[:, past] -= series[:, present] @ block
    return result


def products_with_past(series: np.ndarray, states: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """Sum the products of ``series`` with earlier ``states``, laid out as ``coef`` is."""
    size = len(coef)
    present = series[:, coef.shape[1] // size :].reshape(-1, size).T
    return np.hstack(
        [present @ states[:, past].reshape(-1, size) for past, *_ in _lags(states, coef)]
    )


def innovation_gain(coef: np.ndarray) -> float:
    """Bound the factor by which :func:`innovations` can multiply a sum of squares."""
    blocks = coef.reshape(len(coef), -1, len(coef)).transpose(1, 0, 2)
    return float(1 + np.linalg.norm(blocks, 2, axis=(1, 2)).sum()) ** 2


def _lags(series: np.ndarray, coef: np.ndarray) -> Iterator[tuple[slice, slice, np.ndarray]]:
    _, n_times, size = series.shape
    order = coef.shape[1] // size
    for place in range(order):
        past = slice(place, n_times - order + place)
        yield past, slice(order, None), coef[:, place * size : (place + 1) * size]


class Propagator:
    """Runs the state equation, forwards or transposed, as a banded triangular solve."""

    def __init__(self, coef: np.ndarray, n_times: int) -> None:
        size, width = len(coef), coef.shape[1] + len(coef)
        padded = np.hstack([np.zeros((size, size - 1)), innovation_filter(coef)])
        state = np.arange(size)[:, None]
        band = np.zeros((n_times, size, width))
        band[width // size - 1 :] = padded[state, state + np.arange(width)]
        # Rows of the equation are columns of its transpose, which LAPACK takes as upper banded.
        self._band = band.reshape(-1, width).T

    def forward(self, drive: np.ndarray) -> np.ndarray:
        """Return the states whose innovations are ``drive``."""
        return self._solve(drive, "T")

    def backward(self, errors: np.ndarray) -> np.ndarray:
        """Carry errors in the states back through time to the innovations."""
        return self._solve(errors, "N")

    def _solve(self, series: np.ndarray, trans: str) -> np.ndarray:
        flat = series.reshape(len(series), -1)
        return dtbtrs(self._band, flat.T, uplo="U", trans=trans, diag="U")[0].T.reshape(
            series.shape
        )
