"""Checked and whitened arrays: what the priors and solvers see of a recording."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..head import Cortex


@dataclass(frozen=True, eq=False)
class Fields:
    """Fields in the whitened units of a recording, each of arbitrary size.

    Attributes
    ----------
    dipoles : array, shape (r, N, orientation)
        Of each source in any direction, or along its normal alone.
    channels : array, shape (r, M)
        Of each channel alone, with the sensor types on one scale.
    eyeballs : array, shape (modality, r, 6)
        Of a dipole in each eye, as MEG and as EEG see it.
    """

    dipoles: np.ndarray
    channels: np.ndarray
    eyeballs: np.ndarray

    def through(self, filters: np.ndarray) -> "Fields":
        """Return the fields as the rows of ``filters`` (k, r) see them."""
        dipoles = np.tensordot(filters, self.dipoles, 1)
        return Fields(dipoles, filters @ self.channels, filters @ self.eyeballs)


@dataclass(frozen=True, eq=False)
class Recording:
    """One recording in whitened units, with r independent channels and N sources.

    Attributes
    ----------
    data : array, shape (epoch, r, time)
        The fitted window. An Evoked is one epoch.
    gain : array, shape (r, N)
        Whitened, depth weighted, and scaled so that ``trace(gain @ gain.T)`` is its rank.
    source_scale : array, shape (N,)
        Turns the sources of ``gain`` into A·m.
    background : array, shape (epoch, r, time) | None
        Activity without the process under study, in the units of ``data``, with zero mean and
        scaled to as many averaged trials.
    noise_origin : {"noise_cov", "background", "diagonal"}
        Where the whitener comes from.
    noise_level : float
        The variance of that noise in ``data``: 1, or less where the floor on the noise applied.
    sensor_noise : array, shape (r, r)
        The share of that noise that is each channel's own, and not common like brain activity.
    times : array, shape (time,)
        In seconds.
    sfreq : float
        In Hz.
    is_evoked : bool
        Whether ``data`` is an average.
    cortex : Cortex
        The geometry of the sources.
    background_given : bool
        Whether the user gave ``background``; if not, it is the time before zero.
    fields : Fields | None
        What finding nodes needs beyond ``gain``; None unless it was asked for.
    codes : array of int, shape (epoch,) | None
        Each epoch's event code. None for an average.
    event_id : dict
        The names of those codes.
    stated_band : tuple of two float
        The high-pass and the low-pass in Hz, as the header has them.
    scalp : tuple of two arrays, shapes (m, 3) and (m, r) | None
        The positions of one type of sensor, and the map from a topography to them. Given with
        ``fields``.
    is_time_locked : bool
        False if the epochs are known to have been cut at arbitrary times.
    has_baseline : bool
        Whether they reach, or once reached, back before an event.
    around : tuple of two arrays, shape (epoch, r, time)
        The few samples just before and just after the window, which may be none.
    """

    data: np.ndarray
    gain: np.ndarray
    source_scale: np.ndarray
    background: np.ndarray | None
    noise_origin: str
    noise_level: float
    sensor_noise: np.ndarray
    times: np.ndarray
    sfreq: float
    is_evoked: bool
    cortex: Cortex
    background_given: bool = False
    fields: Fields | None = None
    codes: np.ndarray | None = None
    event_id: dict[str, int] = field(default_factory=dict)
    stated_band: tuple[float, float] = (0.0, np.inf)
    scalp: tuple[np.ndarray, np.ndarray] | None = None
    is_time_locked: bool = True
    has_baseline: bool = False
    around: tuple[np.ndarray, ...] = ()

    @property
    def noise_is_given(self) -> bool:
        """Whether the user said what the noise is, by a covariance or a background."""
        return self.background_given or self.noise_origin == "noise_cov"

    def through(self, filters: np.ndarray) -> "Recording":
        """Return the recording in the space of the orthonormal rows of ``filters`` (k, r)."""
        return replace(
            self,
            data=filters @ self.data,
            gain=filters @ self.gain,
            background=None if self.background is None else filters @ self.background,
            sensor_noise=filters @ self.sensor_noise @ filters.T,
            fields=self.fields and self.fields.through(filters),
            scalp=None,
            around=tuple(filters @ side for side in self.around),
        )
