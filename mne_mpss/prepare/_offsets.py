"""Find constant offsets, which a model without an intercept would take for a source."""

import numpy as np
from mne.utils import warn

from ._inputs import Instance


def resting_samples(inst: Instance) -> np.ndarray:
    """Return a mask of the samples whose mean should be zero.

    They are the baseline, else those up to time zero, else all. A baseline that has been cropped
    away leaves none.
    """
    times, slack = inst.times, 1e-3 / inst.info["sfreq"]
    if inst.baseline is None:
        return times <= slack if times[0] < -slack else np.ones(len(times), bool)
    start, stop = inst.baseline
    if start < times[0] - 1 / inst.info["sfreq"] or stop > times[-1] + 1 / inst.info["sfreq"]:
        return np.zeros(len(times), bool)
    return (times >= start - slack) & (times <= stop + slack)


def resting_level(samples: np.ndarray, resting: np.ndarray) -> np.ndarray:
    """Return each channel's mean over all epochs and the ``resting`` samples."""
    if not resting.any():
        return np.zeros(samples.shape[1])
    return samples.mean(axis=0)[:, resting].mean(axis=1)


def is_offset(samples: np.ndarray, resting: np.ndarray, cov: np.ndarray, basis: np.ndarray) -> bool:
    """Return whether a constant stands out from what varies, in the coordinates of ``basis``.

    The mean of a response lies along directions in which the data also vary, so each direction
    is weighed against its own variance.
    """
    levels = basis @ np.c_[resting_level(samples, resting), samples.mean(axis=(0, 2))]
    varying = basis @ cov @ basis.T
    varying += np.trace(varying) / len(basis) * np.eye(len(basis))
    if not varying.any():
        return False
    size = (levels * np.linalg.solve(varying, levels)).mean(axis=0)
    return bool(size.min() > 1)


def warn_of_offset() -> None:
    """Say that an offset was removed, and how to avoid it."""
    warn(
        "The channels have DC offsets larger than the signal, so a constant was subtracted from "
        "each. Drifts remain: high-pass filter the recording (raw.filter(0.5, None)), or call "
        "apply_baseline."
    )
