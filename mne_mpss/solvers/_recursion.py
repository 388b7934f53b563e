"""Run a stable vector recursion over one long series with matrix-matrix products."""

from collections.abc import Sequence
from math import isqrt

import numpy as np


def run_recursion(series: np.ndarray, links: Sequence[np.ndarray]) -> None:
    """Add ``series[t - p] @ links[p - 1]`` to ``series[t]`` for every lag p, in time order.

    The series is cut into pieces that run side by side from rest. What each piece hands to the
    next is then added on, until it has died away below round-off.
    """
    n_times, size = series.shape
    order, taps = len(links), np.vstack(links[::-1])
    length = max(2 * isqrt(n_times), order)
    starts = range(0, n_times, length)
    pieces = np.zeros((len(starts), order + length, size))
    for piece, start in zip(pieces, starts, strict=True):
        part = series[start : start + length]
        piece[order : order + len(part)] = part
    for time in range(length):
        pieces[:, order + time] += pieces[:, time : time + order].reshape(len(starts), -1) @ taps
    _hand_over(pieces[:, order:], taps)
    for piece, start in zip(pieces, starts, strict=True):
        part = series[start : start + length]
        part[:] = piece[order : order + len(part)]


def _hand_over(pieces: np.ndarray, taps: np.ndarray) -> None:
    size = taps.shape[1]
    carry = pieces[:, -(len(taps) // size) :].reshape(len(pieces), -1).copy()
    negligible = np.finfo(float).eps * np.linalg.norm(carry)
    for first in range(1, len(pieces)):
        carry = carry[:-1]
        for time in range(pieces.shape[1]):
            if np.linalg.norm(carry) <= negligible:
                return
            response = carry @ taps
            pieces[first:, time] += response
            carry = np.hstack([carry[:, size:], response])
