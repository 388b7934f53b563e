"""Find single sensors that lag or lead their own signal, as a poor contact does.

A sensor's own noise has a variance in the read-out and makes no flow. A filtered copy of the
brain's signal does. It shows as an imaginary coherency (Nolte et al. 2004) between the sensor's
signal and the part of it that the other sensors do not predict.
"""

import numpy as np
from scipy import fft

from ._spectra import taper

_N_BANDS = 6
_OUTLYING = 15.0  # times the median sensor's deviance


def find_lagging(data: np.ndarray, patterns: np.ndarray) -> list[int]:
    """Return which sensors of ``patterns`` (r, sensor) are out of phase in (piece, r, time)."""
    spectra = fft.rfft(data.astype(np.float32) * taper(data.shape[2]))[..., 1:]
    n_bands = min(_N_BANDS, spectra.shape[2], spectra[:, 0].size // (3 * data.shape[1]))
    if not n_bands:
        return []
    blocks = (np.concatenate(band, axis=1) for band in np.array_split(spectra, n_bands, axis=2))
    cross = np.array([block @ block.conj().T for block in blocks], complex)
    cross += 1e-5 * np.trace(cross.mean(axis=0)) / data.shape[1] * np.eye(data.shape[1])
    found: list[int] = []
    while True:
        kept = np.linalg.svd(patterns[:, found])[0][:, len(found) :].T
        deviances = _deviances(kept @ cross @ kept.T, kept @ patterns)
        deviances[found] = 0
        if deviances.max() <= _OUTLYING * np.median(np.delete(deviances, found)):
            return found
        found.append(int(deviances.argmax()))


def _deviances(cross: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Sum each sensor's squared imaginary coherency over the bands of ``cross`` (band, r, r)."""
    signals, residuals = np.linalg.pinv(patterns, 1e-8).T, np.linalg.solve(cross.real, patterns)
    lagged = np.sum(residuals * (cross.imag @ signals), axis=1)
    powers = np.sum(signals * (cross.real @ signals), axis=1) * np.sum(patterns * residuals, axis=1)
    return np.sum(lagged**2 / np.where(powers > 0, powers, np.inf), axis=0)
