"""Find the fields of the heartbeat, to project them out (Uusitalo and Ilmoniemi 1997)."""

import numpy as np
from scipy import linalg, signal

from ._pieces import second_moment

_SECONDS_SEARCHED = 120
_N_CANDIDATES = 10
_N_SEARCHED = 64  # principal components; among hundreds, single samples make the highest kurtosis
_N_STEPS = 20
_PEAK = 5.0  # times the median magnitude
_BEAT_SECONDS = 0.35  # on each side of the QRS complex, from the P wave to the T wave
_RATES = (40 / 60, 150 / 60)  # beats per second
_IRREGULARITY = 0.15  # of the usual interval; peaks at random times have about 0.5
_CLEAR = 2.0  # times the size that a pattern of the mean beat has by chance


def find_heart(data: np.ndarray, sfreq: float) -> tuple[np.ndarray, float]:
    """Return the patterns (r, k) of a heartbeat in (piece, r, time), and its beats per minute.

    A heartbeat is a component with sharp peaks at regular intervals. Without one, k is zero.
    """
    searched = data[:: 1 + int(data[:, 0].size / sfreq / _SECONDS_SEARCHED)]
    for weights in _peaked_filters(np.concatenate(np.diff(searched), axis=1)):
        sizes = np.abs(np.diff(weights @ data))
        least, apart = _PEAK * np.median(sizes), max(_BEAT_SECONDS * sfreq, 1)
        peaks = [signal.find_peaks(row, least, distance=apart)[0] for row in sizes]
        rate = sum(map(len, peaks)) * sfreq / sizes.size
        if _RATES[0] < rate < _RATES[1] and _are_regular(peaks, sfreq / rate, sizes.shape[1]):
            return _beat_patterns(data, peaks, round(_BEAT_SECONDS * sfreq)), 60 * rate
    return np.zeros((data.shape[1], 0)), 0.0


def _peaked_filters(samples: np.ndarray) -> np.ndarray:
    """Return filters (candidate, r) of high kurtosis, by FastICA (Hyvärinen 1999)."""
    whitener = _whitener(samples @ samples.T / samples.shape[1])[-_N_SEARCHED:]
    white = (whitener @ samples).astype(np.float32)
    # The fourth moments point to the most peaked directions (Cardoso 1989).
    loudness = np.sum(white**2, axis=0)
    filters = np.linalg.eigh(white * loudness @ white.T)[1][:, : -_N_CANDIDATES - 1 : -1]
    for _ in range(_N_STEPS):
        series = filters.T @ white
        update = white @ (series * series * series).T / len(loudness) - 3 * filters
        filters = np.linalg.qr(update)[0]
    return filters.T @ whitener


def _whitener(cov: np.ndarray) -> np.ndarray:
    powers, axes = linalg.eigh(cov)
    return (axes / np.sqrt(powers.clip(1e-9 * powers[-1]))).T


def _are_regular(peaks: list[np.ndarray], interval: float, n_times: int) -> bool:
    """Tell whether the intervals agree with the rate.

    In pieces too short to show any, the peaks must fall at any time, as no response does.
    """
    intervals = np.concatenate([np.diff(row) for row in peaks])
    if not len(intervals):
        return n_times < interval and np.concatenate(peaks).std() > _IRREGULARITY * n_times
    return bool(np.median(np.abs(intervals / interval - 1)) < _IRREGULARITY)


def _beat_patterns(data: np.ndarray, peaks: list[np.ndarray], half: int) -> np.ndarray:
    """Return the patterns of the mean beat that stand out from a mean with alternating signs."""
    sums, sign = np.zeros((2, data.shape[1], 2 * half + 2)), 0
    for piece, row in zip(data, peaks, strict=True):
        padded = np.pad(piece, [(0, 0), (half, half)])
        for peak in row:
            sign = 1 - sign
            sums[sign] += padded[:, peak : peak + 2 * half + 2]
    whitener = _whitener(second_moment(data))
    _, sizes, courses = np.linalg.svd(whitener @ (sums[0] + sums[1]), full_matrices=False)
    chance = np.linalg.norm(whitener @ (sums[0] - sums[1]), 2)
    return (sums[0] + sums[1]) @ courses[sizes > _CLEAR * chance].T
