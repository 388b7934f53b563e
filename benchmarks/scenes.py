"""The scenes of the accuracy benchmark, by name and seed.

Sources are simulated on all 20,484 vertices of the template cortex and estimated on 2,052, so
truth and model never share a gain matrix. The scenes with real background need the environment
variable MNE_MPSS_TEST_DATA to name a folder that holds ``real/eeg/S003R01.edf``, the eyes-open
run of subject 3 in PhysioNet's EEG Motor Movement/Imagery data set.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from mne_mpss import metrics
from mne_mpss.simulation import (
    Simulation,
    make_template_forward,
    resting_coef,
    simulate_event_related,
    simulate_network,
)

CM2 = 1e-4
ORDER = 5
_RECORDING_PADDING = 128  # zeros at the end of the file


@dataclass(frozen=True)
class Scene:
    """A kind of data set: its title, its sensors, how to simulate it, and on which sources."""

    title: str
    sensors: str
    simulate: Callable[..., Simulation]
    spacing: str = "all"


def recording_path() -> Path | None:
    """Return the file of real background EEG, if it is there."""
    path = Path(os.environ.get("MNE_MPSS_TEST_DATA", "")) / "real" / "eeg" / "S003R01.edf"
    return path if path.is_file() else None


@cache
def _recording() -> mne.io.BaseRaw:
    path = recording_path()
    if path is None:
        raise FileNotFoundError("MNE_MPSS_TEST_DATA must name a folder with real/eeg/S003R01.edf.")
    raw = mne.io.read_raw_edf(path, preload=True, verbose=False)
    mne.datasets.eegbci.standardize(raw)
    raw.crop(tmax=raw.times[-1 - _RECORDING_PADDING])
    return raw.filter(1.0, None, verbose=False)


@cache
def scene_forward(sensors: str, spacing: str = "oct5") -> mne.Forward:
    """Return a shared template forward: fixed to simulate on, free to invert with."""
    forward = make_template_forward(
        _recording().ch_names if sensors == "recorded" else sensors, spacing, verbose=False
    )
    if spacing != "all":
        return forward
    return mne.convert_forward_solution(forward, force_fixed=True, copy=False, verbose=False)


def _evoked(n_nodes: int, area: float, **options: Any) -> Callable[..., Simulation]:
    return partial(
        simulate_event_related, n_nodes=n_nodes, area=area, tmin=0.056, tmax=0.192, **options
    )


def _resting(coef: np.ndarray, **options: Any) -> Callable[..., Simulation]:
    return partial(simulate_network, coef=coef, **{"area": 6 * CM2, "noise": "brain", **options})


def _on_recording(forward: mne.Forward, *, links: bool, rng: int) -> Simulation:
    """Keep the recording's own 160 Hz, at which it holds 2 x 150 epochs of 30 samples."""
    raw = _recording()
    simulate = _resting(resting_coef(links), noise=raw, snr_db=0, n_epochs=150)
    return simulate(forward, sfreq=raw.info["sfreq"], rng=rng)


def _one_driver() -> np.ndarray:
    """Node 1 drives nodes 2 and 3 at different lags, so that 2 seems to lead 3."""
    return resting_coef()[:3, :3]


def _staggered_response() -> np.ndarray:
    """Five bumps 12 ms apart, each about twice as high as a node's ongoing deviation."""
    samples, peaks = np.arange(30), 8 + 3 * np.arange(5)
    return 6 * np.exp(-0.5 * ((samples - peaks[:, np.newaxis]) / 3) ** 2)


_LINKED, _UNLINKED = resting_coef(), resting_coef(links=False)

SCENES = {
    "evoked-2": Scene("Evoked EEG, 2 × 6 cm², 5 dB white", "eeg", _evoked(2, 6 * CM2)),
    "evoked-5": Scene("Evoked EEG, 5 × 15 cm², 5 dB white", "eeg", _evoked(5, 15 * CM2)),
    "rest-eeg": Scene("Resting EEG, 5 × 6 cm², 5 dB brain", "eeg", _resting(_LINKED)),
    "rest-eeg-null": Scene("Resting EEG, 5 dB brain, no links", "eeg", _resting(_UNLINKED)),
    "meg-dipoles": Scene(
        "Resting MEG, 5 dipoles, 20 dB white",
        "meg",
        _resting(_LINKED, area=0, noise="white", snr_db=20),
    ),
    "meg-brain": Scene("Resting MEG, 5 × 6 cm², 0 dB brain", "meg", _resting(_LINKED, snr_db=0)),
    "real": Scene("Resting EEG, 0 dB real", "recorded", partial(_on_recording, links=True)),
    "real-null": Scene(
        "Resting EEG, 0 dB real, no links", "recorded", partial(_on_recording, links=False)
    ),
}

# Traps for link tests: resting EEG with 6 cm² patches and noise at 5 dB. The first alone
# has dipoles on the inverse's own grid, so that the nodes can be known exactly.
CONTROLS = {
    "exact-null": Scene(
        "Exact model, no links", "eeg", _resting(_UNLINKED, area=0, noise="white"), "oct5"
    ),
    "zero-lag": Scene(
        "Sources correlated only at lag zero",
        "eeg",
        _resting(_UNLINKED, innovation_cov=0.5 + 0.5 * np.eye(5)),
    ),
    "common-driver": Scene("Two targets of one driver", "eeg", _resting(_one_driver())),
    "white": Scene("64 electrodes in white noise", "eeg64", _resting(_LINKED, noise="white")),
    "evoked-only": Scene(
        "Evoked response with no coupling", "eeg", _resting(_UNLINKED, evoked=_staggered_response())
    ),
    "low-pass": Scene("Low-passed at 25 Hz", "eeg", _resting(_LINKED, lowpass=25.0)),
    "low-pass-null": Scene(
        "Low-passed at 25 Hz, no links", "eeg", _resting(_UNLINKED, lowpass=25.0)
    ),
}

ALL_SCENES = SCENES | CONTROLS


def draw(name: str, seed: int) -> tuple[Simulation, mne.Forward]:
    """Return one data set of a scene, and the forward to invert it with (do not modify that)."""
    scene = ALL_SCENES[name]
    simulation = scene.simulate(scene_forward(scene.sensors, scene.spacing), rng=seed)
    return simulation, scene_forward(scene.sensors)


def score_map(
    simulation: Simulation, forward: mne.Forward, strength: np.ndarray
) -> dict[str, float]:
    """Score a map of one strength per source of ``forward``: AWROC, and peak error in mm."""
    positions = source_positions(forward)
    active = simulation.patterns_on(forward).any(axis=1)
    return {
        "awroc": metrics.awroc(active, strength, positions),
        "peak_mm": 1000 * metrics.peak_error(simulation.positions, strength, positions),
    }


def score_links(simulation: Simulation, links: np.ndarray, positions: np.ndarray) -> dict[str, int]:
    """Count the found, missed and false among links (target, source) between nodes."""
    return metrics.score_links(simulation.links, simulation.positions, links, positions)._asdict()


def source_positions(forward: mne.Forward) -> np.ndarray:
    """Return a forward's source positions in the MRI frame, shape (N, 3)."""
    head_to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    return mne.transforms.apply_trans(head_to_mri, forward["source_rr"])
