"""Find dead channels, and tell them from the EEG reference, which is flat too."""

import numpy as np
from mne.utils import logger

from ..._utils.checks import listing
from ..._utils.warn import warn
from .._arguments import Instance
from .._moments import independent_samples, variances_along
from .._read._channels import Channels
from .._read._projectors import complement
from .._read._sensors import Sensors

_FLAT_VARIANCE = 1e-10
_N_NEIGHBOURS = 4
_REFERENCE_MISFIT = 1.3  # a true reference has 1 in independent noise, and less in smooth fields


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
    return sensors.without(dead, f"flat in the {what}")


def find_dead(cov: np.ndarray, channels: Channels, rereferenced: bool) -> np.ndarray:
    """Return a mask of the flat channels in a covariance, less the EEG reference.

    ``rereferenced`` says that MNE has recorded a change of reference.
    """
    variance = np.diag(cov)
    dead = variance <= 0
    for mask in channels.by_type().values():
        if not dead[mask].all():
            dead[mask] = variance[mask] <= _FLAT_VARIANCE * np.median(variance[mask & ~dead])
    live = np.flatnonzero(channels.is_eeg & ~dead)
    flat = np.flatnonzero(channels.is_eeg & dead)
    if len(flat) and len(live) > 1:
        live_cov = cov[np.ix_(live, live)]
        offsets = channels.positions[flat, np.newaxis] - channels.positions[live]
        nearest = np.argsort(np.linalg.norm(offsets, axis=2), kind="stable")[:, :_N_NEIGHBOURS]
        misfits = [_misfit_as_reference(live_cov, neighbours) for neighbours in nearest]
        if min(misfits) < (np.inf if rereferenced else _REFERENCE_MISFIT):
            reference = flat[np.argmin(misfits)]
            logger.info(f"    {channels.names[reference]!r} is flat: taken for the EEG reference")
            dead[reference] = False
    return dead


def _misfit_as_reference(cov: np.ndarray, neighbours: np.ndarray) -> float:
    """Return how far a zero signal lies from its neighbours, over how far they lie apart.

    It is infinite where the live channels share too little signal to have a reference among them.
    """
    common = cov.mean()
    about_average = np.diag(cov) - 2 * cov.mean(axis=1) + common
    if common < 0.15 * about_average[neighbours].min():
        return np.inf
    local = cov[np.ix_(neighbours, neighbours)]
    to_zero = np.diag(local).mean()
    apart = 2 * (to_zero - local.mean()) * len(local) / (len(local) - 1)
    return to_zero / apart if apart > 0 else np.inf


def find_disguised(
    cov: np.ndarray,
    n_samples: int,
    noise: np.ndarray | None,
    removed: np.ndarray,
    channels: Channels,
) -> np.ndarray:
    """Return a mask of dead channels into which a projector has since mixed the others.

    Such a channel is quiet and, lacking noise of its own, makes up an isolated weakest direction.
    Where the samples are too few to show that, as in an average, the ``noise`` covariance may.
    """
    found = np.zeros(len(channels), bool)
    for mask in channels.by_type().values():
        inside = complement(removed[mask])
        own = witness = cov[np.ix_(mask, mask)]
        if n_samples < 3 * len(inside):
            if noise is None:
                continue
            witness = noise[np.ix_(mask, mask)]
        # A diagonal covariance sets every channel apart, and so says nothing.
        if inside.shape[1] >= 10 and np.triu(witness, k=1).any():
            power = variances_along(inside, inside.T @ own @ inside)
            found[mask] = _isolated_and_weak(witness, inside) & (power < np.median(power) / 2)
    return found


def _isolated_and_weak(cov: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Mark the channels that make up the directions below a gap at the foot of the spectrum."""
    variances, directions = np.linalg.eigh(inside.T @ cov @ inside)
    lowest = np.maximum(variances[: len(variances) // 10 + 1], 1e-14 * variances[-1])
    n_weak = np.max(np.flatnonzero(lowest[1:] > 4 * lowest[:-1]) + 1, initial=0)
    in_weak = ((inside @ directions[:, :n_weak]) ** 2).sum(axis=1)
    return in_weak > 0.9 * (inside**2).sum(axis=1)
