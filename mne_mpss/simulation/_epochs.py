"""From the nodes' continuous activity to noisy epochs at the sensors."""

from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._utils.checks import check_number, check_option
from ._template import info_for_channels
from ._truth import Head, Simulation, draw_centres, fix_head, grow_patches, positions_of

_N_DIPOLES = 500
_DIPOLE_MEMORY = 0.9  # their AR(1) coefficient
_DIPOLE_SHARE = 0.8  # of the power of "brain" noise
_WARM_UP = 100

_MOMENT = 1e-8  # A·m for one unit of a node's series
_MAX_AREA = 0.05  # m², about half a hemisphere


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


@dataclass(frozen=True, eq=False)
class Activity:
    """The nodes' continuous series (node, time), and where epochs are cut from it."""

    coef: np.ndarray
    series: np.ndarray
    starts: np.ndarray
    n_times: int
    sfreq: float
    tmin: float


def record(
    activity: Activity,
    forward: mne.Forward,
    *,
    sources: ArrayLike | None,
    area: ArrayLike,
    min_distance: float,
    noise: str | mne.io.BaseRaw,
    snr_db: float,
    lowpass: float | None,
    rng: np.random.Generator,
) -> Simulation:
    """Place the nodes on the cortex, project them to the sensors, add noise and cut epochs."""
    n_epochs, n_times, sfreq = len(activity.starts), activity.n_times, activity.sfreq
    snr_db = check_number("snr_db", snr_db)
    if lowpass is not None:
        check_number("lowpass", lowpass, 0, sfreq / 2, strict=True)
    areas = _check_areas(area, len(activity.coef))
    head = fix_head(forward)
    names = list(head.forward["sol"]["row_names"])
    check_noise(noise, names, sfreq)
    centres = _choose_centres(head, sources, len(areas), min_distance, rng)
    patterns = grow_patches(forward["src"], centres, areas)
    topographies = head.gain @ patterns

    info = info_for_channels(forward["info"], names, sfreq)
    raw, starts = _continuous_noise(head, info, noise, 2 * n_epochs, n_times, rng)
    series = _MOMENT * activity.series
    signal_power = _power(topographies @ _cut(series, activity.starts, n_times), head)
    noise_power = _power(_cut(raw.get_data(), starts[:n_epochs], n_times), head)
    if not (signal_power > 0 and noise_power > 0):
        raise ValueError("snr_db cannot be met: the network or the noise is flat or not finite.")
    if lowpass is not None:
        raw.filter(None, lowpass, verbose=False)
        series = mne.filter.filter_data(series, sfreq, None, lowpass, verbose=False)

    time_courses = _cut(series, activity.starts, n_times)
    pieces = _cut(raw.get_data(), starts, n_times)
    pieces *= np.sqrt(signal_power / noise_power / 10 ** (snr_db / 10))
    pieces[:n_epochs] += topographies @ time_courses
    epochs, background = (
        mne.EpochsArray(half, raw.info, tmin=activity.tmin, verbose=False)
        for half in np.split(pieces, 2)
    )
    source_positions = positions_of(forward)
    return Simulation(
        epochs=epochs,
        background=background,
        noise_cov=_covariance(background),
        coef=activity.coef,
        time_courses=time_courses,
        positions=source_positions[centres],
        patterns=patterns,
        source_positions=source_positions,
        vertices=[hemi["vertno"].copy() for hemi in forward["src"]],
        subject=forward["src"][0].get("subject_his_id"),
    )


def _check_areas(area: ArrayLike, n_nodes: int) -> np.ndarray:
    areas = np.asarray(area, dtype=float)
    if areas.shape not in ((), (n_nodes,)):
        raise ValueError(f"area must be one number or one for each of the {n_nodes} nodes.")
    if not ((areas >= 0) & (areas <= _MAX_AREA)).all():
        raise ValueError(f"area is in m² (6 cm² is 6e-4), from 0 to {_MAX_AREA}; got {areas}.")
    return np.broadcast_to(areas, n_nodes)


def _choose_centres(
    head: Head,
    sources: ArrayLike | None,
    n_nodes: int,
    min_distance: float,
    rng: np.random.Generator,
) -> np.ndarray:
    if sources is None:
        return draw_centres(head, n_nodes, check_number("min_distance", min_distance, 0), rng)
    given, positions = np.asarray(sources), positions_of(head.forward)
    if given.shape == (n_nodes, 3):
        distances = np.linalg.norm(given[:, np.newaxis] - positions, axis=2)
        if not (distances.min(axis=1) < 0.03).all():
            raise ValueError(
                "A position in sources is over 30 mm from the cortex. They are in metres, in "
                "the MRI frame."
            )
        return distances.argmin(axis=1)
    are_indices = given.shape == (n_nodes,) and given.dtype.kind in "iu"
    if not (are_indices and given.min() >= 0 and given.max() < len(positions)):
        raise ValueError(
            f"sources must be {n_nodes} source indices from 0 to {len(positions) - 1}, or "
            f"positions of shape ({n_nodes}, 3); got {sources}."
        )
    return given.astype(int)


def _continuous_noise(
    head: Head,
    info: mne.Info,
    noise: str | mne.io.BaseRaw,
    n_pieces: int,
    n_times: int,
    rng: np.random.Generator,
) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """Return average-referenced noise, and the first samples of disjoint pieces of it."""
    if isinstance(noise, str):
        margin = round(info["sfreq"])  # keeps a filter's edges, and the two halves, apart
        starts = margin + n_times * np.arange(n_pieces)
        starts[n_pieces // 2 :] += margin
        data = synthetic_noise(head, noise, starts[-1] + n_times + margin, rng)
    else:
        starts = recorded_starts(noise, n_pieces, n_times, rng)
        data = noise.get_data(info.ch_names)
    raw = mne.io.RawArray(data, info, verbose=False)
    return (raw.apply_proj(verbose=False) if info["projs"] else raw), starts


def _cut(continuous: np.ndarray, starts: np.ndarray, n_times: int) -> np.ndarray:
    return np.stack([continuous[:, start : start + n_times] for start in starts])


def _power(data: np.ndarray, head: Head) -> float:
    return float(np.einsum("emt,emt->m", data, data) @ head.channel_scales**-2)


def _covariance(background: mne.BaseEpochs) -> mne.Covariance:
    samples = np.concatenate(list(background.get_data(copy=False)), axis=1)
    n_samples = samples.shape[1]
    projs = background.info.copy()["projs"]
    matrix = samples @ samples.T / n_samples
    return mne.Covariance(matrix, background.ch_names, [], projs, n_samples, verbose=False)
