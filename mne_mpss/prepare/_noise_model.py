"""Choose what counts as noise, and how loud it is."""

import mne
import numpy as np
from mne.utils import logger

from ._moments import variances_along
from ._noise import ASSUMED_SNR, whiten_background, whiten_covariance, whiten_diagonal
from ._rank import Space
from ._sensors import Sensors

_NOISE_FLOOR = 0.05  # of the mean whitened power, because no forward is exact


def choose_whitener(
    sensors: Sensors, noise_cov: mne.Covariance | None, space: Space
) -> tuple[np.ndarray, str, float]:
    """Return the whitener, where it comes from, and the variance that it gives the noise."""
    moment = sensors.window_moment
    noise = sensors.background_cov if sensors.noise is None else sensors.noise
    if noise is None:
        logger.info(f"    Noise: diagonal, at an assumed amplitude SNR of {ASSUMED_SNR:g}")
        origin, matrix = "diagonal", whiten_diagonal(moment, space)
    elif noise_cov is not None:
        logger.info("    Noise: the covariance given")
        origin, matrix = "noise_cov", whiten_covariance(noise, noise_cov["nfree"], moment, space)
    else:
        assert sensors.background is not None
        origin, matrix = "background", whiten_background(sensors.background, noise, moment, space)
    power = variances_along(matrix, moment).mean()
    if noise is None:
        matrix, power = matrix * ASSUMED_SNR / np.sqrt(power), ASSUMED_SNR**2
    excess = max(_NOISE_FLOOR * power, 1.0)
    if excess > 1:
        logger.info(f"    Noise variance raised {excess:.3g} times, to 5% of the data's power")
    logger.info(f"    Rank {len(matrix)}; mean whitened power {power / excess:.3g}")
    return matrix / np.sqrt(excess), origin, float(1 / excess)
