"""Gather the data and what is known of the noise, on the channels that all inputs share."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from mne.utils import logger

from .._checks import check_finite
from .._warn import warn
from ._channels import (
    Channels,
    check_compensation,
    check_derivation,
    check_types,
    common_channels,
    compensation_grade,
    shared_with_noise,
)
from ._inputs import Instance, n_averaged, read_samples
from ._moments import covariance
from ._noise import read_covariance
from ._projectors import removed_patterns
from ._rank import had_sss, independent_samples


@dataclass(frozen=True, eq=False)
class Sensors:
    """Our own copy of the measurements, in sensor units and on the same channels.

    ``samples`` (epoch, channel, time) holds whole epochs. The first ``n_leading`` of them are the
    background, unless one was given. ``given_background`` and the covariance ``noise`` are scaled
    to the number of trials averaged in ``samples``. ``projs`` has the projectors of all three,
    and ``traces`` (channel, pattern) further patterns to project out.
    """

    channels: Channels
    samples: np.ndarray
    window: slice
    n_leading: int
    given_background: np.ndarray | None
    noise: np.ndarray | None
    projs: list[mne.Projection]
    traces: np.ndarray | None = None

    def without(self, unwanted: np.ndarray) -> "Sensors":
        """Return the same measurements less the channels in a mask."""
        if not unwanted.any():
            return self
        keep, given = ~unwanted, self.given_background
        return replace(
            self,
            channels=self.channels[keep],
            samples=self.samples.compress(keep, axis=1),
            given_background=None if given is None else given.compress(keep, axis=1),
            noise=None if self.noise is None else self.noise[np.ix_(keep, keep)],
        )

    @cached_property
    def cov(self) -> np.ndarray:
        """The covariance of whole epochs."""
        return covariance(self.samples)

    @cached_property
    def window_cov(self) -> np.ndarray:
        """The covariance of the fitted window."""
        window = self.samples[..., self.window]
        return self.cov if window.shape == self.samples.shape else covariance(window)

    @property
    def window_moment(self) -> np.ndarray:
        """The same with the window's mean left in, as the model sees it."""
        mean = self.samples[..., self.window].mean(axis=(0, 2))
        return self.window_cov + np.outer(mean, mean)

    @property
    def background(self) -> np.ndarray | None:
        """The background, given or not, shape (epoch, channel, time)."""
        return self.samples[..., : self.n_leading] if self.n_leading else self.given_background

    @cached_property
    def background_cov(self) -> np.ndarray | None:
        """Its covariance."""
        return None if self.background is None else covariance(self.background)

    @cached_property
    def removed(self) -> np.ndarray:
        """The patterns of the projectors and the EEG reference, shape (channel, pattern)."""
        return removed_patterns(self.projs, self.channels, self.traces)

    @property
    def projector(self) -> np.ndarray:
        """The matrix that removes them."""
        return np.eye(len(self.channels)) - self.removed @ self.removed.T

    def rank_evidence(self) -> tuple[np.ndarray, int]:
        """Return a covariance that shows the data's rank, and the most its samples could reach."""
        n_samples = independent_samples(self.samples)
        if n_samples > len(self.channels) or self.given_background is None:
            return self.cov, n_samples
        pooled = self.cov + covariance(self.given_background)
        return pooled, n_samples + independent_samples(self.given_background)


def gather(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    background: Instance | None,
    window: slice,
) -> Sensors:
    """Read and check everything that was measured."""
    channels = _usable_channels(inst.info, forward, noise_cov, background)
    samples = read_samples(inst, channels.rows_in(inst.ch_names, "data"), "data")
    if not np.isfinite(samples[..., window.stop :]).all():
        samples = samples[..., : window.stop]
    check_finite(samples, channels.names, "data")
    projs, noise, given = list(inst.info["projs"]), None, None
    if noise_cov is not None:
        noise = read_covariance(noise_cov, channels) / n_averaged(inst)
        projs += noise_cov["projs"] or []
    if background is not None:
        rows = channels.rows_in(background.ch_names, "background")
        given = read_samples(background, rows, "background data")
        check_finite(given, channels.names, "background data")
        given *= np.sqrt(n_averaged(background) / n_averaged(inst))
        projs += background.info["projs"]
    n_leading = _n_leading(inst, samples, window, channels) if background is None else 0
    return Sensors(channels, samples, window, n_leading, given, noise, projs)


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
    ours, theirs = (compensation_grade(each, channels) for each in (info, forward["info"]))
    check_compensation(ours, "data", theirs, "forward")
    return channels


def _check_background(theirs: mne.Info, ours: mne.Info, channels: Channels) -> None:
    rows = channels.rows_in(theirs.ch_names, "background")
    check_derivation(theirs, rows, "background")
    types = np.array(theirs.get_channel_types(rows))
    check_types(np.array(channels.names), channels.types, types, "background")
    grade, data_grade = (compensation_grade(each, channels) for each in (theirs, ours))
    check_compensation(grade, "background", data_grade, "data")
    if not np.isclose(theirs["sfreq"], ours["sfreq"], rtol=1e-6):
        raise ValueError(
            f"The background is sampled at {theirs['sfreq']:g} Hz and the data at "
            f"{ours['sfreq']:g} Hz. Filter and resample both in the same way."
        )
    bands = [(info["highpass"], info["lowpass"]) for info in (theirs, ours)]
    if not np.allclose(bands[0], bands[1], rtol=0.1):
        warn(
            "The background is filtered to {:g}-{:g} Hz and the data to {:g}-{:g} Hz, so it "
            "misstates their noise. Filter both in the same way.".format(*bands[0], *bands[1])
        )
    if had_sss(theirs) != had_sss(ours) and not channels.is_eeg.all():
        raise ValueError(
            "Only one of the data and the background has been Maxwell filtered (SSS). "
            "Process both in the same way."
        )


def _n_leading(inst: Instance, samples: np.ndarray, window: slice, channels: Channels) -> int:
    """Return how many samples before time zero serve as background: all of them, or none."""
    info, slack = inst.info, 1e-3 / inst.info["sfreq"]
    # A window that ends by time zero is itself under study.
    ends_early = inst.times[window][-1] <= slack
    leading = samples[..., : window.start if ends_early else np.sum(inst.times < -slack)]
    bandwidth = 2 * (info["lowpass"] - info["highpass"]) / info["sfreq"]
    if independent_samples(leading) * min(bandwidth, 0.5) < len(channels):
        return 0
    before, during = (
        channels.type_means(np.ptp(part, axis=2).mean(axis=0))
        for part in (leading, samples[..., window])
    )
    if np.any(before <= 1e-5 * during):
        logger.info("    The samples before time zero are silent, and so not a background")
        return 0
    logger.info(f"    Background: the first {leading.shape[2]} samples, before time zero")
    return leading.shape[2]
