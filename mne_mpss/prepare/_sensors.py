"""Gather the data and what is known of the noise, on the channels fit for use."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.utils import logger, warn

from ._channels import (
    Channels,
    check_compensation,
    check_derivation,
    check_types,
    common_channels,
    compensation_grade,
    shared_with_noise,
)
from ._copies import find_interpolated, warn_if_identical
from ._flat import find_dead
from ._inputs import Instance, check_finite, n_averaged, read_samples
from ._moments import covariance
from ._names import listing
from ._noise import read_covariance
from ._rank import had_sss, independent_samples

_SAMPLES_PER_CHANNEL = 2  # the least that makes the time before zero a background


@dataclass(frozen=True, eq=False)
class Sensors:
    """Samples (epoch, channel, time) and covariances in sensor units, on the same channels.

    ``samples`` and ``cov`` cover whole epochs, ``window_cov`` the fitted window. ``background``
    has zero mean. It and ``noise`` are scaled to the number of trials averaged in ``samples``.
    """

    channels: Channels
    samples: np.ndarray
    cov: np.ndarray
    window_cov: np.ndarray
    background: np.ndarray | None
    background_cov: np.ndarray | None
    noise: np.ndarray | None

    def __getitem__(self, keep: np.ndarray) -> "Sensors":
        if keep.all():
            return self
        pairs = np.ix_(keep, keep)
        return Sensors(
            self.channels[keep],
            self.samples[:, keep],
            self.cov[pairs],
            self.window_cov[pairs],
            None if self.background is None else self.background[:, keep],
            None if self.background_cov is None else self.background_cov[pairs],
            None if self.noise is None else self.noise[pairs],
        )

    def pooled(self) -> tuple[np.ndarray, int]:
        """Return the data's covariance and a bound on the rank that its samples can reach."""
        return self.cov, independent_samples(self.samples)


def gather(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    background: Instance | None,
    window: slice,
) -> Sensors:
    """Read and check everything that is measured, and drop the channels that cannot be used."""
    channels = _usable_channels(inst.info, forward, noise_cov, background)
    samples = read_samples(inst, channels.rows_in(inst.ch_names, "data"), "data")
    n_before = 0 if background is not None else _n_before_zero(inst, window)
    check_finite(samples[..., : max(window.stop, n_before)], channels.names, "data")
    if not np.isfinite(samples[..., window.stop :]).all():
        samples = samples[..., : max(window.stop, n_before)]
    window_cov = covariance(samples[..., window])
    cov = window_cov if window == slice(0, samples.shape[2]) else covariance(samples)
    if background is None:
        rest = _leading_background(samples[..., :n_before], window_cov, channels)
    else:
        rest = _read_background(background, channels)
        rest *= np.sqrt(n_averaged(background) / n_averaged(inst))
    if rest is not None:
        rest -= rest.mean(axis=(0, 2), keepdims=True)
    noise = None if noise_cov is None else read_covariance(noise_cov, channels) / n_averaged(inst)
    rest_cov = None if rest is None else covariance(rest)
    sensors = Sensors(channels, samples, cov, window_cov, rest, rest_cov, noise)
    sensors = _without_dead(sensors, inst, background)
    warn_if_identical(sensors.cov, sensors.channels)
    return sensors


def without_interpolated(sensors: Sensors) -> Sensors:
    """Drop interpolated channels, which add no information and do not follow their gain."""
    found = find_interpolated(*sensors.pooled(), sensors.channels)
    if found.any():
        logger.info(f"    Left out, interpolated: {listing(sensors.channels[found].names)}")
    return sensors[~found]


def _usable_channels(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    background: Instance | None,
) -> Channels:
    channels = common_channels(info, forward)
    if noise_cov is not None:
        names, bads = noise_cov.ch_names, noise_cov["bads"]
        channels = shared_with_noise(channels, names, bads, "noise covariance")
    if background is not None:
        names, bads = background.ch_names, background.info["bads"]
        channels = shared_with_noise(channels, names, bads, "background")
        _check_background(background.info, info, channels)
    grades = (compensation_grade(each, channels) for each in (info, forward["info"]))
    check_compensation(next(grades), "data", next(grades), "forward")
    return channels


def _check_background(theirs: mne.Info, ours: mne.Info, channels: Channels) -> None:
    rows = channels.rows_in(theirs.ch_names, "background")
    check_derivation(theirs, rows, "background")
    types = np.array(theirs.get_channel_types(rows))
    check_types(np.array(channels.names), channels.types, types, "background")
    grades = (compensation_grade(each, channels) for each in (theirs, ours))
    check_compensation(next(grades), "background", next(grades), "data")
    if not np.isclose(theirs["sfreq"], ours["sfreq"], rtol=1e-6):
        raise ValueError(
            f"The background is sampled at {theirs['sfreq']:g} Hz and the data at "
            f"{ours['sfreq']:g} Hz. Filter and resample both in the same way."
        )
    bands = [(info["highpass"], info["lowpass"]) for info in (theirs, ours)]
    if not np.allclose(*bands, rtol=0.1):
        warn(
            "The background is filtered to {:g}-{:g} Hz and the data to {:g}-{:g} Hz, so it "
            "misstates their noise. Filter both in the same way.".format(*bands[0], *bands[1])
        )
    if had_sss(theirs) != had_sss(ours) and not channels.is_eeg.all():
        raise ValueError(
            "Only one of the data and the background has been Maxwell filtered (SSS). "
            "Process both in the same way."
        )


def _n_before_zero(inst: Instance, window: slice) -> int:
    """A window that ends by time zero is itself under study, and so not background."""
    slack = 1e-3 / inst.info["sfreq"]
    if inst.times[window][-1] <= slack:
        return window.start
    return int(np.sum(inst.times < -slack))


def _leading_background(
    samples: np.ndarray, window_cov: np.ndarray, channels: Channels
) -> np.ndarray | None:
    if independent_samples(samples) < _SAMPLES_PER_CHANNEL * len(channels):
        return None
    variances = channels.type_means(samples.var(axis=(0, 2)))
    if np.any(variances < 1e-10 * channels.type_means(np.diag(window_cov))):
        logger.info("    The samples before time zero are silent, and so not a background")
        return None
    logger.info(f"    Background: the first {samples.shape[2]} samples, before time zero")
    return samples.copy()


def _read_background(background: Instance, channels: Channels) -> np.ndarray:
    rows = channels.rows_in(background.ch_names, "background")
    samples = read_samples(background, rows, "background data")
    check_finite(samples, channels.names, "background data")
    return samples


def _without_dead(sensors: Sensors, inst: Instance, background: Instance | None) -> Sensors:
    flagged = bool(inst.info["custom_ref_applied"])
    rest_flagged = flagged if background is None else bool(background.info["custom_ref_applied"])
    for what, field, rereferenced in (
        ("data", "window_cov", flagged),
        ("background", "background_cov", rest_flagged),
        ("noise covariance", "noise", flagged),
    ):
        cov = getattr(sensors, field)
        if cov is None:
            continue
        dead = find_dead(cov, sensors.channels, rereferenced)
        if dead.all():
            raise ValueError(
                f"Every channel is flat (zero or constant) in the {what}. Check the window, and "
                "how the values were read and scaled."
            )
        if dead.any():
            warn(
                f"Leaving out channels that are flat in the {what}: "
                f"{listing(sensors.channels[dead].names)}. Add them to info['bads']."
            )
        sensors = sensors[~dead]
    return sensors
