"""Background activity at the sensors: white, from random dipoles, or recorded."""

import mne
import numpy as np
from scipy.signal import lfilter

from .._utils.checks import check_option
from ._patches import Head

_N_DIPOLES = 500
_DIPOLE_MEMORY = 0.9  # their AR(1) coefficient
_DIPOLE_SHARE = 0.8  # of the power of "brain" noise
_WARM_UP = 100


def check_noise(noise: str | mne.io.BaseRaw, names: list[str], sfreq: float) -> None:
    """Raise unless ``noise`` is a known kind, or a recording that fits the simulation."""
    if isinstance(noise, str):
        check_option("noise", noise, ("white", "brain"))
        return
    if not isinstance(noise, mne.io.BaseRaw):
        raise TypeError(f"noise must be 'white', 'brain' or a Raw, got {type(noise).__name__}.")
    missing = [name for name in names if name not in noise.ch_names or name in noise.info["bads"]]
    if missing:
        raise ValueError(
            f"{len(missing)} of the forward's channels are missing or bad in noise, such as "
            f"{missing[:5]}. Leave them out with mne.pick_channels_forward."
        )
    if not np.isclose(noise.info["sfreq"], sfreq):
        raise ValueError(
            f"noise is sampled at {noise.info['sfreq']:g} Hz and the simulation at {sfreq:g} Hz. "
            f"Use noise.copy().resample({sfreq:g})."
        )


def synthetic_noise(head: Head, kind: str, n_times: int, rng: np.random.Generator) -> np.ndarray:
    """Return continuous noise (channel, time), at an arbitrary level."""
    noise = rng.standard_normal((len(head.gain), n_times))
    if kind == "brain":
        n_sources = head.gain.shape[1]
        dipoles = rng.choice(n_sources, min(_N_DIPOLES, n_sources), replace=False)
        gain = head.gain[:, dipoles] / head.channel_scales[:, np.newaxis]
        # The dipoles share one spectrum, so any factor of gain @ gain.T mixes them equally well.
        mixing = np.transpose(np.linalg.qr(gain.T, mode="r"))
        shocks = rng.standard_normal((mixing.shape[1], _WARM_UP + n_times))
        brain = mixing @ lfilter([1], [1, -_DIPOLE_MEMORY], shocks)[:, _WARM_UP:]
        noise *= np.sqrt(1 - _DIPOLE_SHARE)
        noise += brain * np.sqrt(_DIPOLE_SHARE / np.mean(brain**2))
    noise *= head.channel_scales[:, np.newaxis]
    return noise


def recorded_starts(
    raw: mne.io.BaseRaw, n_pieces: int, n_times: int, rng: np.random.Generator
) -> np.ndarray:
    """Return, in random order, where disjoint pieces start that avoid bad annotations."""
    usable = np.isfinite(raw.get_data([0], reject_by_annotation="NaN", verbose=False)[0])
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    starts = [
        start
        for first, stop in edges
        for start in range(
            first + rng.integers((stop - first) % n_times + 1), stop - n_times + 1, n_times
        )
    ]
    if len(starts) < n_pieces:
        raise ValueError(
            f"noise holds {len(starts)} pieces of {n_times} samples, but the epochs and their "
            f"background need {n_pieces}. Simulate fewer or shorter epochs."
        )
    return rng.choice(starts, n_pieces, replace=False)
