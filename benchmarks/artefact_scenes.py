"""Recordings with no link, and an artefact that has an arrow of time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import heads
import mne
import numpy as np
from lagged_scenes import DataSet, network
from mne.transforms import apply_trans
from scipy import signal

_HEART = np.array([0.0, -0.02, -0.22])  # head frame, metres
# Latency and width in seconds, and size, of the P, Q, R, S and T waves.
_WAVES = np.array(
    [
        [-0.16, 0.025, 0.12],
        [-0.025, 0.01, 0.2],
        [0, 0.012, 1],
        [0.03, 0.012, 0.35],
        [0.25, 0.05, 0.3],
    ]
)


def _added(data: DataSet, artefact: np.ndarray) -> DataSet:
    raw = data.raw.copy()
    filtered = mne.filter.filter_data(artefact, raw.info["sfreq"], 1, 40, verbose="error")
    raw[:] = raw.get_data() + filtered
    return replace(data, raw=raw)


def _repeated(event: np.ndarray, onsets: np.ndarray, sizes: np.ndarray, n_times: int) -> np.ndarray:
    train = np.zeros(n_times)
    np.add.at(train, onsets[onsets < n_times].astype(int), sizes[onsets < n_times])
    return signal.fftconvolve(np.tile(train, (len(event), 1)), event, "same", axes=1)


def _spread(raw: mne.io.BaseRaw) -> float:
    samples = raw.get_data("mag" if "mag" in raw else "eeg")
    return float((samples - samples.mean(axis=0)).std())


@cache
def real_blink(person: int) -> np.ndarray:
    """Return a person's mean blink (channel, time) at 160 Hz, of unit peak."""
    raw = heads.read_run(person, 3).filter(0.5, 20, verbose="error")
    front = raw.get_data(["Fp1", "Fp2"]).mean(axis=0)
    peaks = signal.find_peaks(front[80:-80], np.quantile(front, 0.99) / 2, distance=80)[0] + 80
    samples = raw.get_data()
    blink = np.mean([samples[:, at - 64 : at + 64] for at in peaks], axis=0)
    blink *= signal.windows.tukey(128, 0.4)
    return blink / np.abs(blink).max()


def blinks(seed: int, size: float = 15.0) -> DataSet:
    """Add a real person's mean blink to four minutes in the wrong head, 20 times a minute."""
    data = network(seed, sensors="recorded", wrong=True, n_links=0, seconds=240, sfreq=160)
    rng = np.random.default_rng(seed)
    onsets = 160 * np.cumsum(1 + rng.exponential(2, 120))
    blink = size * _spread(data.raw) * real_blink((1, 2, 3, 7)[seed % 4])
    return _added(data, _repeated(blink, onsets, rng.uniform(0.6, 1.4, 120), data.raw.n_times))


def _dipole_fields(info: mne.Info, place: np.ndarray) -> np.ndarray:
    """Return the fields (channel, 3) of a current dipole in an unbounded conductor."""
    locs, kinds = np.array([ch["loc"] for ch in info["chs"]]), np.array(info.get_channel_types())

    def rays(points: np.ndarray) -> np.ndarray:
        return (points - place) / np.linalg.norm(points - place, axis=1, keepdims=True) ** 3

    if "eeg" in kinds:
        return rays(locs[:, :3]) - rays(locs[:, :3]).mean(axis=0)
    centres = apply_trans(info["dev_head_t"], locs[:, :3])
    across, normals = (apply_trans(info["dev_head_t"], locs[:, k : k + 3], False) for k in (3, 9))
    slope = (rays(centres + 1e-3 * across) - rays(centres - 1e-3 * across)) / 2e-3
    return np.cross(np.where(kinds[:, np.newaxis] == "grad", slope, rays(centres)), normals)


def _scaled(event: np.ndarray, raw: mne.io.BaseRaw, size: float) -> np.ndarray:
    judged = np.array(raw.get_channel_types()) != "grad"
    return event * size * _spread(raw) / np.abs(event[judged]).max()


def meg_blinks(seed: int, size: float = 15.0) -> DataSet:
    """Add to MEG the field of two eyes whose dipoles turn as they rise and fall."""
    data, rng = network(seed, sensors="meg", n_links=0), np.random.default_rng(seed)
    eye = np.array([0.032, 0.07, -0.01]) + rng.normal(0, 0.005, 3)
    fields = sum(_dipole_fields(data.raw.info, eye * [side, 1, 1]) for side in (-1, 1))
    courses = np.exp(-0.5 * ((np.arange(-125, 125) / 250 - [[0], [0.05]]) / [[0.05], [0.08]]) ** 2)
    blink = _scaled(fields @ np.array([[0, 0.3], [0.3, 1], [1, 0]]) @ courses, data.raw, size)
    onsets = 250 * np.cumsum(1 + rng.exponential(3, 120))
    return _added(data, _repeated(blink, onsets, rng.uniform(0.6, 1.4, 120), data.raw.n_times))


def heartbeat(seed: int, sensors: str = "meg", size: float = 5.0) -> DataSet:
    """Add a dipole in the chest that points another way in each wave of a beat."""
    data, rng = network(seed, sensors=sensors, n_links=0), np.random.default_rng(seed)
    latencies, widths, sizes = _WAVES.T[..., np.newaxis]
    courses = sizes * np.exp(-0.5 * ((np.arange(-125, 125) / 250 - latencies) / widths) ** 2)
    axes = rng.standard_normal((3, len(courses)))
    beat = _dipole_fields(data.raw.info, _HEART) @ (axes / np.linalg.norm(axes, axis=0)) @ courses
    onsets = 250 * np.cumsum(rng.uniform(0.7, 1.1) * rng.normal(1, 0.05, 200))
    beat = _scaled(beat, data.raw, size)
    return _added(data, _repeated(beat, onsets, rng.normal(1, 0.1, 200), data.raw.n_times))


def popping_electrode(seed: int, size: float = 30.0) -> DataSet:
    """Let one electrode jump and recover, every other second."""
    data, rng = network(seed, wrong=True, n_links=0), np.random.default_rng(seed)
    pop = np.zeros((data.raw.info["nchan"], 250))
    pop[rng.integers(len(pop))] = size * _spread(data.raw) * np.exp(-np.arange(250) / 30)
    onsets = 250 * np.cumsum(rng.exponential(2, 120))
    return _added(data, _repeated(pop, onsets, rng.uniform(0.3, 1.5, 120), data.raw.n_times))


def slow_electrode(seed: int, cutoff: float = 15.0, scrambled: bool = False) -> DataSet:
    """Pass one electrode through a causal low-pass, as a poor contact does."""
    data = network(seed, wrong=True, scrambled=scrambled, n_links=0)
    raw, pick = data.raw.copy(), np.random.default_rng(seed).integers(data.raw.info["nchan"])
    raw[pick] = signal.lfilter(
        *signal.butter(1, cutoff, fs=raw.info["sfreq"]), raw.get_data([pick])
    )
    return replace(data, raw=raw)


def muscles(seed: int, size: float = 1.0) -> DataSet:
    """Add four muscles at the cap's rim, along each of which the potentials travel for 4 ms."""
    data, rng = network(seed, wrong=True, n_links=0), np.random.default_rng(seed)
    places = np.array([channel["loc"][:3] for channel in data.raw.info["chs"]])
    rim = np.argsort(places[:, 2])[: len(places) // 4]
    fast, added = signal.butter(2, 20, "high", fs=data.raw.info["sfreq"]), 0.0
    for centre in places[rng.choice(rim, 4, replace=False)]:
        course = signal.lfilter(*fast, rng.standard_normal(data.raw.n_times))
        for lag in range(2):
            away = np.linalg.norm(places - centre - rng.normal(0, 0.008, 3), axis=1)
            added += np.outer(1 / (1 + (away / 0.015) ** 3), np.roll(course, lag))
    return _added(data, size * _spread(data.raw) * added)


SCENES: dict[str, tuple[str, Callable[[int], DataSet]]] = {
    "blinks": ("No links: real blinks", blinks),
    "meg-blinks": ("No links: blinks in MEG", meg_blinks),
    "heart": ("No links: heartbeat in MEG", heartbeat),
    "eeg-heart": ("No links: heartbeat in EEG", partial(heartbeat, sensors="eeg64")),
    "pops": ("No links: a popping electrode", popping_electrode),
    "slow-electrode": ("No links: a slow electrode", slow_electrode),
    "muscle": ("No links: muscle", muscles),
    "loud-muscle": ("No links: muscle, thrice as loud", partial(muscles, size=3.0)),
}
