"""Recognise amplitude envelopes and power, which no forward model describes."""

import mne
import numpy as np

from ..._utils.warn import warn
from .._read._channels import Channels

_CURE = (
    "A forward model mixes fields, not their amplitudes. Pass the signals from before "
    "apply_hilbert or squaring, and take the envelope of the source estimates."
)
# Enough samples per channel to judge by, and too few to be sure.
_ENOUGH, _TOO_FEW = 20_000, 100
# Resampling an envelope makes it ring below zero now and then.
_NEGATIVE_SHARE = 0.05
# The envelope of noise has a mean of 1.9 standard deviations and a skewness of 0.63. A field that
# a DC offset keeps positive lies further from zero, and is not skewed.
_NEAR_ZERO, _SKEWED = 4.0, 0.3
# A high-pass filter's transition band ends above this share of its cut-off.
_STOP_BAND = 0.6


def check_are_fields(
    samples: np.ndarray, channels: Channels, info: mne.Info, what: str, nave: float = 1.0
) -> None:
    """Refuse (epoch, channel, time) samples that are clearly envelopes, and warn of likely ones."""
    n_epochs, _, n_times = samples.shape
    some = samples[:: 1 + n_epochs * n_times // _ENOUGH, :, :_ENOUGH]
    for kind, mask in channels.by_type().items():
        part = some[:, mask & (np.ptp(some, axis=(0, 2)) > 0)]
        if part.shape[1] < 3:
            continue
        series = part.swapaxes(0, 1).reshape(part.shape[1], -1)
        mean, spread = series.mean(axis=1), series.std(axis=1)
        is_positive = np.mean(series < 0, axis=1).max() < _NEGATIVE_SHARE
        if is_positive and np.median(mean / spread) < _NEAR_ZERO * np.sqrt(nave):
            sign = f"The {kind} channels of the {what} are hardly ever negative"
            skewness = np.median(np.mean(((series.T - mean) / spread) ** 3, axis=0))
            if nave == 1 and skewness > _SKEWED and series.shape[1] > _TOO_FEW:
                raise ValueError(f"{sign}: they are amplitude envelopes or power. {_CURE}")
            if nave > 1:
                warn(f"{sign}, like an average of amplitude envelopes or power. {_CURE}")
                return
        # A baseline or a new reference hides the sign, but not that envelopes are slow.
        if (frequency := _typical_frequency(part) * info["sfreq"]) < _STOP_BAND * info["highpass"]:
            warn(
                f"The {kind} channels of the {what} vary at about {frequency:.2g} Hz, although "
                f"they were high-passed at {info['highpass']:g} Hz, as amplitude envelopes or "
                f"power do. {_CURE}"
            )
            return


def _typical_frequency(samples: np.ndarray) -> float:
    """Return, in cycles per sample, the sine that changes as fast for its size."""
    size = samples.var(axis=2).mean()
    if not size:
        return np.inf
    return float(np.arcsin(min(np.sqrt(np.mean(np.diff(samples) ** 2) / size) / 2, 1)) / np.pi)
