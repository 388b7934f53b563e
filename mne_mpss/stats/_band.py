"""Find the band that a recording holds, and undo its filter."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter

from ._coupling import measure_coupling
from ._pieces import Pieces, temper_outliers

_EDGE = 0.01  # of the largest power per octave: what a filter leaves is far below this
USUAL_TOP = 45.0  # Hz: below the mains and most muscle, and fast enough for a delay of 5 ms
_FEWEST_SAMPLES = 30  # short windows keep a faster rate, or little would be left of them
_NARROW_OCTAVES = 2.0  # in a narrower band, a delay looks like a lead of opposite sign
_NARROW_TOP = 12.0  # Hz; below it, no delay between brain areas turns the phase enough
_BULK = 0.8  # the share of the coupling that the test's rate must cover
_TRANSITION = 1.25  # how far beyond its stated edge a usual filter reaches
MAINS = (50.0, 60.0)  # Hz
_LINE = 2.0  # times the power of its neighbours
_ENOUGH_PIECES = 500  # to measure a spectrum from; more only cost time


def shared_spectrum(coefficients: np.ndarray) -> np.ndarray:
    """Return the geometric mean of the series' spectra, which holds any filter that they share."""
    power = np.mean(coefficients**2, axis=0)
    power[:, 0] = power[:, 1]
    return np.exp(np.log(power + 1e-20 * power.max(axis=1, keepdims=True) + 1e-300).mean(axis=0))


def find_band(pieces: Pieces, stated: np.ndarray | None = None) -> tuple[float, float]:
    """Return the lowest and the highest frequency in Hz that the recording's filters let pass.

    They are measured because a file's header often does not have them. Only a window too short to
    show a high-pass needs the ``stated`` one.
    """
    n_times = pieces.values.shape[2]
    freqs = fft.rfftfreq(n_times, 1 / pieces.sfreq)
    tapered = pieces.values[:: 1 + len(pieces) // _ENOUGH_PIECES] * np.hanning(n_times + 2)[1:-1]
    per_octave = freqs * shared_spectrum(np.abs(fft.rfft(tapered)))
    per_octave = median_filter(per_octave, 1 + 2 * min(3, int(1.5 / freqs[1])), mode="nearest")
    inside = np.flatnonzero(per_octave >= _EDGE * per_octave.max())
    # Only the stretch around the peak counts, or a mains line would widen the band.
    stretches = np.split(inside, 1 + np.flatnonzero(np.diff(inside) > 1))
    passed = max(stretches, key=lambda stretch: per_octave[stretch].sum())
    top = freqs[passed[-1]] if passed[-1] < len(freqs) - 1 else pieces.sfreq / 2
    low = freqs[passed[0]] - freqs[1] / 2 if passed[0] > 1 else 0.0
    if stated is not None and freqs[1] > stated[0] / 4 and stated[0] < stated[1] < 2 * top:
        low = max(low, stated[0] / _TRANSITION)
        top = min(top, stated[1] * _TRANSITION) if 4 * stated[0] > stated[1] else top
    return float(low), float(max(top, low + freqs[1] / 2))


def is_narrow(band: tuple[float, float], sfreq: float) -> bool:
    """Tell whether a band is so narrow that a delay looks like a lead of opposite sign."""
    low, top = band
    return top < low * 2**_NARROW_OCTAVES or top < min(_NARROW_TOP, sfreq / 4)


def usual_top(pieces: Pieces, band: tuple[float, float]) -> float:
    """Return the highest frequency to use, unless the links are faster."""
    duration = pieces.values.shape[2] / pieces.sfreq
    return min(band[1], max(USUAL_TOP, _FEWEST_SAMPLES / (2 * duration), 4 * band[0]))


def choose_top(pieces: Pieces, band: tuple[float, float]) -> float:
    """Return the usual top, or a higher one where much of the coupling lies above it."""
    top = usual_top(pieces, band)
    if band[1] < 1.25 * top:
        return top
    some = pieces[:: 1 + len(pieces) // _ENOUGH_PIECES]
    if top == USUAL_TOP and _has_mains(some):
        return top
    coupling = measure_coupling(prewhiten(some, min(band[1], 4 * top)), band)
    clear = coupling.p_value < 1e-3 / coupling.p_value.size
    if not clear.any():
        return top
    profile = median_filter(coupling.profile[clear].sum(axis=0), 3, mode="nearest").clip(0)
    return max(top, float(coupling.freqs[np.argmax(np.cumsum(profile) >= _BULK * profile.sum())]))


def _has_mains(pieces: Pieces) -> bool:
    """Tell whether some series has a mains line, which is coupled everywhere."""
    n_times = pieces.values.shape[2]
    power = np.mean(np.abs(fft.rfft(pieces.values * np.hanning(n_times))) ** 2, axis=0)
    offsets = np.abs(fft.rfftfreq(n_times, 1 / pieces.sfreq) - np.array(MAINS)[:, np.newaxis])
    step = pieces.sfreq / n_times
    return any(
        np.any(power[:, line.argmin()] > _LINE * np.median(power[:, line < 6 * step], axis=1))
        for line in offsets
        if line.min() < step
    )


def prewhiten(pieces: Pieces, top: float) -> Pieces:
    """Resample to twice ``top``, and divide by the spectrum that the series share.

    No link changes when all series pass one filter, and after this one a few lags describe them.
    """
    n_times = pieces.values.shape[2]
    n_kept = int(np.clip(round(2 * top * n_times / pieces.sfreq), min(n_times, 4), n_times))
    coefficients = fft.dct(pieces.values, norm="ortho")[..., :n_kept]
    duration = n_times / pieces.sfreq
    shared = gaussian_filter1d(shared_spectrum(temper_outliers(coefficients)), min(2.0, duration))
    values = fft.idct(coefficients / np.sqrt(shared), norm="ortho")
    return replace(pieces, values=temper_outliers(values), sfreq=n_kept / duration)
