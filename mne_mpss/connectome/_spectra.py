"""Power in bands, from tapered pieces."""

import numpy as np
from scipy import fft, signal

_PIECES_AT_ONCE = 32


def band_shares(edges: np.ndarray, n_fft: int, sfreq: float) -> np.ndarray:
    """Return the share (band, frequency) of each bin of a real transform that lies in each band."""
    centres, half = fft.rfftfreq(n_fft, 1 / sfreq), sfreq / n_fft / 2
    low, high = np.clip(edges, 0, sfreq / 2).T[..., np.newaxis]
    return (np.minimum(centres + half, high) - np.maximum(centres - half, low)).clip(0) / (2 * half)


def taper(n_times: int) -> np.ndarray:
    """Return a Hann window with a mean square of one."""
    window = signal.windows.hann(n_times + 2)[1:-1]
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def band_power(
    data: np.ndarray, filters: np.ndarray, sfreq: float, edges: np.ndarray
) -> np.ndarray:
    """Return the variance (band, piece, region), summed over ``filters`` (region, component, r)."""
    n_pieces, _, n_times = data.shape
    shares = 2 * band_shares(edges, n_times, sfreq) / n_times**2
    scale = np.abs(filters).max()  # squares of A·m would underflow in single precision
    rows = np.vstack(filters / scale).astype(np.float32)
    power = np.empty((len(edges), n_pieces, len(filters)))
    for start in range(0, n_pieces, _PIECES_AT_ONCE):
        some = slice(start, start + _PIECES_AT_ONCE)
        spectra = fft.rfft(data[some] * taper(n_times))
        squares = np.square(rows @ spectra.real.copy()) + np.square(rows @ spectra.imag.copy())
        by_region = squares.reshape(len(squares), *filters.shape[:2], -1).sum(axis=2)
        power[:, some] = np.tensordot(shares, by_region, (1, 2))
    return power * scale**2
