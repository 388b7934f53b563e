"""Find and remove DC offsets, which a model without an intercept would take for sources."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._utils.warn import warn
from .._arguments import Instance
from .._history import step
from .._read._samples import n_averaged
from .._read._sensors import Sensors, type_sizes
from ._envelopes import check_are_fields

# How far the mean over all epochs, and the means of single epochs, may stand out.
_CONSTANT_LIMIT = 1.0
_DRIFT_LIMIT = 10.0


def without_offsets(
    sensors: Sensors, inst: Instance, background: Instance | None
) -> tuple[Sensors, str]:
    """Subtract DC offsets, and return the kind of offset that the data had."""
    # Envelopes would pass for fields on an offset.
    check_are_fields(sensors.samples, sensors.channels, inst.info, "data", n_averaged(inst))
    filters = sensors.projector / type_sizes(sensors)[:, np.newaxis]
    resting = resting_samples(inst)[: sensors.samples.shape[2]]
    kind = find_offset(sensors.samples, resting, sensors.cov, filters)
    if kind != "none":
        warn_of_offset(kind, "data")
        what = "constant offset" if kind == "constant" else "drifting offset"
        step(sensors.history, f"Each channel's {what} was subtracted.")
        remove_offset(sensors.samples, resting, kind)
    stale = kind == "drift"
    given, given_cov = sensors.given_background, sensors.background_cov
    if background is not None and given is not None and given_cov is not None:
        nave = n_averaged(background)
        check_are_fields(given, sensors.channels, background.info, "background", nave)
        resting = resting_samples(background)
        # A constant does the background no harm, since its mean is never used.
        if find_offset(given, resting, given_cov, filters) == "drift":
            warn_of_offset("drift", "background data")
            remove_offset(given, resting, "drift")
            stale = True
    return (replace(sensors) if stale else sensors), kind


def resting_samples(inst: Instance) -> np.ndarray:
    """Return a mask of the samples whose mean should be zero.

    They are the baseline, else those up to time zero, else all. A baseline that has been cropped
    away leaves none.
    """
    times, step = inst.times, 1 / inst.info["sfreq"]
    slack = 1e-3 * step
    if inst.baseline is None:
        return times <= slack if times[0] < -slack else np.ones(len(times), bool)
    start, stop = inst.baseline
    if start < times[0] - step or stop > times[-1] + step:
        return np.zeros(len(times), bool)
    return (times >= start - slack) & (times <= stop + slack)


def resting_levels(samples: np.ndarray, resting: np.ndarray) -> np.ndarray:
    """Return the mean of the ``resting`` samples, shape (epoch, channel)."""
    if not resting.any():
        return np.zeros(samples.shape[:2])
    run = np.flatnonzero(resting)
    return samples[..., run[0] : run[-1] + 1].mean(axis=2)


def find_offset(
    samples: np.ndarray, resting: np.ndarray, cov: np.ndarray, filters: np.ndarray
) -> str:
    """Return "none", "constant" for one offset per channel, or "drift" for one per epoch.

    ``cov`` is the covariance of the samples, and ``filters`` brings the channels to like sizes.
    The mean of a response lies along directions in which the data also vary, so each direction
    is weighed against its own variance.
    """
    means = samples.mean(axis=2) @ filters.T
    levels = resting_levels(samples, resting) @ filters.T
    varying = filters @ cov @ filters.T
    spread = means - means.mean(axis=0)
    within = varying - spread.T @ spread / len(spread)
    wander = spread, levels - levels.mean(axis=0)
    # A drift that all channels share takes one direction, so it shows only in the total power.
    dominates = min(np.sum(each**2) for each in wander) > _DRIFT_LIMIT * len(spread) * np.trace(
        within
    )
    if dominates or _stands_out(within, *wander) > _DRIFT_LIMIT:
        return "drift"
    if _stands_out(varying, means.mean(axis=0), levels.mean(axis=0)) > _CONSTANT_LIMIT:
        return "constant"
    return "none"


def _stands_out(cov: np.ndarray, *candidates: np.ndarray) -> float:
    """Return the least mean square of the candidates, each (..., channel), in units of ``cov``."""
    if np.trace(cov) <= 0:
        return 0.0
    precision = np.linalg.inv(cov + np.trace(cov) / len(cov) * np.eye(len(cov)))
    return min(float(np.mean(each @ precision * each)) for each in candidates)


def remove_offset(samples: np.ndarray, resting: np.ndarray, kind: str) -> None:
    """Subtract in place the offset that ``find_offset`` named."""
    if kind != "none":
        levels = resting_levels(samples, resting)
        samples -= (levels if kind == "drift" else levels.mean(axis=0))[..., np.newaxis]


def remove_running_offset(part: np.ndarray, level: np.ndarray, kind: str, n_times: int) -> None:
    """Do the same for continuous (channel, time) data: ``level``, or a mean over ``n_times``."""
    if kind == "constant":
        part -= level[:, np.newaxis]
    elif kind == "drift":
        for channel in part:
            channel -= uniform_filter1d(channel, n_times)


def warn_of_offset(kind: str, what: str) -> None:
    """Say what was subtracted, and how to avoid it."""
    removed = "each epoch's baseline" if kind == "drift" else "a constant per channel"
    warn(
        f"The {what} have DC offsets larger than the signal, so {removed} was subtracted. To "
        "settle this yourself, high-pass filter the recording (raw.filter(0.5, None)) or call "
        "apply_baseline."
    )
