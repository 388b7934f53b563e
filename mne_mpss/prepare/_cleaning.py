"""Take out of the measurements what would mislead the fit: faulty channels and offsets."""

from dataclasses import replace

import numpy as np
from mne.utils import logger

from .._checks import listing
from .._warn import warn
from ._copies import find_interpolated
from ._envelopes import check_are_fields
from ._flat import find_dead, find_disguised
from ._inputs import Instance, n_averaged
from ._moments import variances_along
from ._offsets import find_offset, remove_offset, resting_samples, warn_of_offset
from ._rank import independent_samples
from ._sensors import Sensors


def without_dead(sensors: Sensors, inst: Instance, background: Instance | None) -> Sensors:
    """Drop the channels that are flat in the data, the background or the noise covariance."""
    flagged = bool(inst.info["custom_ref_applied"])
    sensors = _drop(sensors, find_dead(sensors.window_cov, sensors.channels, flagged), "data")
    if sensors.background_cov is not None:
        theirs = flagged if background is None else bool(background.info["custom_ref_applied"])
        dead = find_dead(sensors.background_cov, sensors.channels, theirs)
        sensors = _drop(sensors, dead, "background")
    if sensors.noise is not None:
        dead = find_dead(sensors.noise, sensors.channels, flagged)
        sensors = _drop(sensors, dead, "noise covariance")
    n_samples = independent_samples(sensors.samples)
    noise = sensors.noise if sensors.given_background is None else sensors.background_cov
    dead = find_disguised(sensors.cov, n_samples, noise, sensors.removed, sensors.channels)
    return _drop(sensors, dead, "data")


def _drop(sensors: Sensors, dead: np.ndarray, what: str) -> Sensors:
    if dead.all():
        raise ValueError(
            f"Every channel is flat (zero or constant) in the {what}. Check the window, and how "
            "the values were read and scaled."
        )
    if dead.any():
        lost = sensors.channels[dead]
        cure = "Add them to info['bads']."
        if what != "data" and lost.is_eeg.sum() == sensors.channels.is_eeg.sum() > 0:
            cure = "An empty-room recording describes MEG only; take EEG noise from a baseline."
        warn(
            f"Leaving out {lost.describe()} channels that are flat in the {what}: "
            f"{listing(lost.names)}. {cure}"
        )
    return sensors.without(dead)


def without_interpolated(sensors: Sensors) -> Sensors:
    """Drop interpolated channels, which add no information and do not follow their gain."""
    found = find_interpolated(*sensors.rank_evidence(), sensors.removed, sensors.channels)
    if found.any():
        logger.info(f"    Left out, interpolated: {listing(sensors.channels[found].names)}")
    return sensors.without(found)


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


def type_sizes(sensors: Sensors) -> np.ndarray:
    """Return for each channel the RMS of its type in the window, after the projectors."""
    channels, cov = sensors.channels, sensors.window_cov
    power = channels.type_means(variances_along(sensors.projector, cov))
    emptied = power <= 1e-12 * channels.type_means(np.diag(cov))
    if emptied.any():
        raise ValueError(
            f"Nothing is left of the {channels[emptied].describe()} channels after the projectors "
            "and the average reference. Use more channels or fewer projectors, or drop that type."
        )
    return np.sqrt(power)
