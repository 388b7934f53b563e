"""Read a recording's low-pass filter from its data.

A filter spreads each sample over its neighbours, which a short autoregression mistakes for
links. The filter is measured because ``info["lowpass"]`` gives no shape, and is often not set.
"""

import numpy as np

from ._likelihood import FREQUENCIES

# A low-pass filter shows as power that falls to this share within this ratio of frequencies.
_CLIFF_DROP = 1e-2
_CLIFF_WIDTH = 1.6
_SHOULDER_SLOPE = -2.5  # on log axes; a steeper fall before the cliff is the filter's too


def estimate_passband(spare_cov: np.ndarray) -> np.ndarray:
    """Return the filter's power gain at ``FREQUENCIES``: all ones if the spectrum has no cliff."""
    spectrum = _autoregressive_spectrum(spare_cov)
    ceiling = np.maximum.accumulate(spectrum[::-1])[::-1]
    index = np.arange(len(spectrum))
    beyond = np.minimum(np.ceil(_CLIFF_WIDTH * index).astype(int) + 2, index[-1])
    drop = np.where(index > 2, ceiling[beyond] / ceiling, 1)
    if drop.min() > _CLIFF_DROP:
        return np.ones_like(spectrum)
    slope = np.diff(np.log(ceiling[1:])) / np.diff(np.log(index[1:]))
    top = np.flatnonzero(drop <= _CLIFF_DROP)[0]
    shoulder = top + np.argmax(ceiling[top:] < 0.1 * ceiling[top])
    while shoulder > 2 and slope[shoulder - 2] < _SHOULDER_SLOPE:
        shoulder -= 1
    return np.where(index > shoulder, spectrum / ceiling[shoulder], 1)


def _autoregressive_spectrum(covariance: np.ndarray) -> np.ndarray:
    both_ways = covariance + covariance[::-1, ::-1]
    regularised = both_ways + 1e-7 * np.diag(np.diag(both_ways))
    predictor = np.linalg.pinv(regularised, hermitian=True)[0]
    delays = np.exp(-1j * np.outer(FREQUENCIES, np.arange(len(predictor))))
    return 1 / np.abs(delays @ predictor) ** 2
