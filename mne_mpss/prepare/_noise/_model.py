"""Choose what counts as noise, and how loud it is."""

import mne
import numpy as np
from mne.utils import logger

from ...selection import most_likely_state
from .._moments import variances_along
from .._read._sensors import Sensors
from ._rank import Space
from ._whiteners import ASSUMED_SNR, whiten_background, whiten_covariance, whiten_diagonal

_NOISE_FLOOR = 0.05  # of the mean whitened power, because no forward is exact
# The least ratio of source to baseline variance, along the pattern that the sensors see best.
_CLEAR_IN_TRIALS = 1.0
_CLEAR_IN_MEAN = 10.0


def choose_whitener(
    sensors: Sensors, noise_cov: mne.Covariance | None, space: Space, gain: np.ndarray | None = None
) -> tuple[np.ndarray, str, float]:
    """Return the whitener, where it comes from, and the variance that it gives the noise.

    Given the ``gain``, the time before zero counts as noise only if sources stand out from it.
    """
    moment = sensors.window_moment
    matrix, origin = None, "diagonal"
    if noise_cov is not None:
        assert sensors.noise is not None
        logger.info("    Noise: the covariance given")
        matrix = whiten_covariance(sensors.noise, noise_cov["nfree"], moment, space)
        origin = "noise_cov"
    elif sensors.background is not None and sensors.background_cov is not None:
        matrix = whiten_background(sensors.background, sensors.background_cov, moment, space)
        if gain is None or not sensors.n_leading or _sources_stand_out(sensors, matrix, gain):
            origin = "background"
        else:
            logger.info(
                "    No source stands out from the time before zero, which may hold the same "
                "activity, so it is not taken as noise. Pass it as background to insist."
            )
            matrix = None
    if matrix is None:
        logger.info(f"    Noise: diagonal, at an assumed amplitude SNR of {ASSUMED_SNR:g}")
        matrix = whiten_diagonal(moment, space)
        matrix *= ASSUMED_SNR / np.sqrt(variances_along(matrix, moment).mean())
    power = variances_along(matrix, moment).mean()
    excess = max(_NOISE_FLOOR * power, 1.0)
    if excess > 1:
        logger.info(f"    Noise variance raised {excess:.3g} times, to 5% of the data's power")
    logger.info(f"    Mean whitened power {power / excess:.3g}")
    return matrix / np.sqrt(excess), origin, float(1 / excess)


def _sources_stand_out(sensors: Sensors, whitener: np.ndarray, gain: np.ndarray) -> bool:
    """Tell whether the window has more cortical activity than the baseline, in trials or mean.

    If not, whitening by the baseline removes the sources' own fields and leaves a map of noise.
    """
    strength, axes = np.linalg.eigh(whitener @ (gain @ gain.T) @ whitener.T)
    strength, filters = np.maximum(strength, 0), axes.T @ whitener
    if not strength[-1]:
        return True
    mean = filters @ sensors.samples[..., sensors.window].mean(axis=0)
    views = (
        (variances_along(filters, sensors.window_moment), _CLEAR_IN_TRIALS),
        (len(sensors.samples) * np.mean(mean**2, axis=1), _CLEAR_IN_MEAN),
    )
    return any(strength[-1] > least * most_likely_state(strength, power) for power, least in views)
