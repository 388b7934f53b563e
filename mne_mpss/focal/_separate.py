"""Blind source separation by joint diagonalisation (Pham and Cardoso 2001).

Sources differ in their spectra, and in when they wax and wane. Each component is modelled as
Gaussian, with a spectrum of its own and a level that varies between pieces and bands, and the
filters maximise that likelihood. They see no imaginary part of any cross-spectrum, so the tests
for lagged relations stay fair afterwards.
"""

import numpy as np
from scipy import fft

from ..stats._pieces import Pieces

_BIN_WIDTH = 1.5  # Hz; the resolution of a component's spectrum
_BINS_PER_BAND = 4  # the fewest that share a level within a piece
_STEADINESS = 8.0  # degrees of freedom of the prior that pulls a level towards the usual one
_MAX_STEPS = 200  # bounds the cost where components are too alike to settle
_TOLERANCE = 1e-5  # the gain in log-likelihood per sample at which the descent stops
_MEMORY = 7  # steps that L-BFGS remembers
_LEAST_CURVATURE = 0.01  # keeps the step finite for two components that are alike
_VALUES_PER_LEVEL = 12  # about as many coefficients stand behind each level, at least


def separate(pieces: Pieces, band: tuple[float, float]) -> np.ndarray:
    """Return the filters (component, series) of prewhitened series, starting from themselves."""
    freqs = _cosine_frequencies(pieces)
    usable = _within(pieces, band)
    width = min(max(1, round(_BIN_WIDTH / freqs[1])), len(usable))
    n_bins = len(usable) // width
    per_band = min(n_bins, max(_BINS_PER_BAND, _VALUES_PER_LEVEL // width))
    n_bands = n_bins // per_band
    usable = usable[: n_bands * per_band * width]
    coefficients = fft.dct(pieces.values, norm="ortho")[..., usable]
    size = coefficients.shape[1]
    flat = coefficients.transpose(1, 2, 0).reshape(size, -1)
    values, vectors = np.linalg.eigh(flat @ flat.T / flat.shape[1])
    start = vectors / np.sqrt(values) @ vectors.T
    shape = (size, n_bands, per_band, width, len(pieces))
    return _descend((start @ flat).astype(np.float32), shape) @ start


def power_spectra(pieces: Pieces, band: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies within a band, and each series' power (series, frequency)."""
    usable = _within(pieces, band)
    power = np.mean(fft.dct(pieces.values, norm="ortho")[..., usable] ** 2, axis=0)
    return _cosine_frequencies(pieces)[usable], power


def band_powers(pieces: Pieces, band: tuple[float, float]) -> np.ndarray:
    """Return each series' spectrum in a few bins across a band, shape (series, bin)."""
    freqs, power = power_spectra(pieces, band)
    n_bins = min(len(freqs), max(3, int((band[1] - band[0]) / _BIN_WIDTH)))
    return np.transpose([part.mean(axis=1) for part in np.array_split(power, n_bins, axis=1)])


def _within(pieces: Pieces, band: tuple[float, float]) -> np.ndarray:
    freqs = _cosine_frequencies(pieces)
    inside = np.flatnonzero((freqs > band[0]) & (freqs < band[1]))
    return inside if len(inside) > 1 else np.arange(1, len(freqs))


def _weigh(series: np.ndarray, shape: tuple[int, ...]) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the deviance per sample, and each cell's power and precision."""
    power = np.square(series).reshape(shape).mean(axis=3)
    count = shape[2] * shape[3]
    spectrum = power.mean(axis=3, keepdims=True)
    for _ in range(3):
        level = (_STEADINESS + count * (power / spectrum).mean(axis=2, keepdims=True)) / (
            _STEADINESS + count
        )
        used, spectrum = spectrum, (power / level).mean(axis=3, keepdims=True)
    value = np.log(used).mean(dtype=float) + (1 + _STEADINESS / count) * np.log(level).mean(
        dtype=float
    )
    return shape[0] * value / 2, power, 1 / (used * level)


def _descend(series: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Run L-BFGS on relative changes, preconditioned pair by pair (Ablin et al. 2018)."""
    size = len(series)
    filters, apart = np.eye(size), 1 - np.eye(size)
    value, power, precision = _weigh(series, shape)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    step = previous = None
    for _ in range(_MAX_STEPS):
        weighted = (series.reshape(shape) * precision[:, :, :, np.newaxis]).reshape(size, -1)
        gradient = (weighted @ series.T).astype(float) / series.shape[1] * apart
        curvature = precision.reshape(size, -1) @ power.reshape(size, -1).T / power[0].size
        curvature = curvature.astype(float)
        if step is not None and np.vdot(step, gradient - previous) > 0:
            history = [*history[1 - _MEMORY :], (step, gradient - previous)]
        direction = _direction(gradient, curvature, history) * apart
        for length in 0.5 ** np.arange(8):
            step = -length * direction
            change = np.eye(size) + step
            trial = change.astype(np.float32) @ series
            new_value, *cells = _weigh(trial, shape)
            gain = value - new_value + np.linalg.slogdet(change)[1]
            if gain > 0:
                break
        else:
            if not history:
                break
            history, step = [], None
            continue
        series, filters, value, previous = trial, change @ filters, new_value, gradient
        power, precision = cells
        if gain < _TOLERANCE:
            break
    return filters


def _direction(
    gradient: np.ndarray, curvature: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    weights = []
    for step, change in reversed(history):
        weights.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - weights[-1] * change
    determinant = (curvature * curvature.T - 1).clip(_LEAST_CURVATURE)
    stiff = curvature * np.sqrt((1 + determinant) / (curvature * curvature.T))
    direction = (gradient * stiff.T - gradient.T) / determinant
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction = direction + step * (weight - np.vdot(change, direction) / np.vdot(step, change))
    return direction


def _cosine_frequencies(pieces: Pieces) -> np.ndarray:
    """Return the frequency in Hz of each coefficient of the pieces' cosine transform."""
    n_times = pieces.values.shape[2]
    return np.arange(n_times) * pieces.sfreq / (2 * n_times)
