"""Recognise the components that come from the eyes, the heart, muscle or one sensor."""

import numpy as np

from ..._utils.warn import warn
from ...prepare import CLOSE_FIT, GOOD_FIT, Scanner
from ...stats import Pieces, find_heart, temper_outliers
from ._separate import power_spectra

_EYES_BELOW = 5.0  # Hz
_EYES_SHARE = 0.6  # of a topography that the eyes' fields explain, and of the power that is slow
_ONE_SENSOR = 0.5  # of a topography's power; from half of this, muscle is suspected
_MUSCLE_FROM = 30.0  # Hz
_FLAT_SPECTRUM = 0.5  # the power density above that, over the mean of the band


def name_artefacts(
    scanner: Scanner, patterns: np.ndarray, series: Pieces, band: tuple[float, float]
) -> np.ndarray:
    """Return "eyes", "muscle", "one sensor" or "" for each of the patterns (r, n).

    The features are those of ADJUST (Mognon et al. 2011) and of Dharmaprani et al. (2016): where
    the field lies, how focal it is, and how the spectrum falls.
    """
    freqs, power = power_spectra(series, band)
    power /= power.sum(axis=1, keepdims=True)
    fast = (freqs > _MUSCLE_FROM) & (2 * band[0] < _MUSCLE_FROM)
    is_flat = power @ fast > _FLAT_SPECTRUM * fast.mean()
    is_slow = power @ (freqs < _EYES_BELOW) > _EYES_SHARE
    on_sensors = (scanner.to_sensors @ patterns) ** 2
    focality = on_sensors.max(axis=0) / on_sensors.sum(axis=0)
    fit = scanner.fits(patterns).max(axis=0)
    focality[fit > CLOSE_FIT] = 0
    reasons = np.full(len(power), "", object)
    reasons[focality > _ONE_SENSOR] = "one sensor"
    reasons[is_flat & (focality > _ONE_SENSOR / 2)] = "muscle"
    reasons[is_slow & (scanner.fits(patterns, scanner.eyes)[0] > fit.clip(0, _EYES_SHARE))] = "eyes"
    return reasons


def heart_patterns(pieces: Pieces, scanner: Scanner) -> np.ndarray:
    """Return the patterns (r, k) of a heartbeat, if there is one.

    Periodic discharges of the cortex are as sharp and as regular, but a cortical dipole fits them.
    """
    patterns, rate = find_heart(temper_outliers(pieces.values), pieces.sfreq)
    fit = scanner.fits(patterns[:, :1]).max(initial=0)
    if fit > CLOSE_FIT:
        return patterns[:, :0]
    if fit > GOOD_FIT:
        warn(
            f"Sharp waves that repeat {rate:.0f} times a minute were taken for the heartbeat and "
            "projected out. If they are periodic discharges of the cortex, fit their average, or "
            "use prior='uniform'."
        )
    return patterns
