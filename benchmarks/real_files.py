"""The real recordings whose source is known from outside the EEG or MEG itself.

MNE's sample subject is inverted in its own head and all others in the template, so they test lobes
and not millimetres.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import heads
import mne
import numpy as np

from mne_mpss import make_forward
from mne_mpss.io import read_recording

TEMPORAL = (
    *("superiortemporal", "middletemporal", "inferiortemporal", "transversetemporal", "bankssts"),
    *("temporalpole", "entorhinal", "parahippocampal", "fusiform"),
)
SUPERIOR_TEMPORAL = ("superiortemporal", "transversetemporal", "bankssts")
OCCIPITAL = ("lateraloccipital", "lingual", "cuneus", "pericalcarine")
POSTERIOR = (*OCCIPITAL, "superiorparietal", "inferiorparietal", "precuneus")
# Closing the eyes at least doubles these people's occipital power at 8-13 Hz.
ALPHA_PEOPLE = (1, 2, 3, 4, 7, 8, 9, 13)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of ``apply_mpss``."""

    inst: mne.BaseEpochs | mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None = None
    window: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class RealFile:
    """A recording, how to read it for a source spacing, and where its peak belongs."""

    title: str
    truth: str
    read: Callable[[str], Inputs]
    regions: tuple[str, ...]
    hemis: tuple[str, ...] = ("lh", "rh")
    is_response: bool = True

    def is_right(self, label: str) -> bool:
        """Tell whether a label such as "insula-lh" is where the peak belongs."""
        region, hemi = label.split("-")
        return region in self.regions and hemi in self.hemis


def label_at(vertices: list[np.ndarray], source: int) -> str:
    """Name the Desikan-Killiany region of a source, given by its row in an estimate."""
    hemi = "lh" if source < len(vertices[0]) else "rh"
    vertex = np.concatenate(vertices)[source]
    found = (label.name for label in _labels() if label.hemi == hemi and vertex in label.vertices)
    return next(found, f"medialwall-{hemi}")


def _sample() -> Path:
    return heads.real_folder() / "sample"


@cache
def _labels() -> list[mne.Label]:
    return mne.read_labels_from_annot("sample_fs5", subjects_dir=_sample() / "subjects")


def _in_template(inst: mne.BaseEpochs | mne.Evoked, spacing: str, **window: float) -> Inputs:
    forward = make_forward(inst.info, spacing=spacing)
    return Inputs(
        inst.pick(forward.ch_names).set_eeg_reference(projection=True), forward, window=window
    )


def _patient(name: str, spacing: str) -> Inputs:
    return _in_template(read_recording(heads.real_folder() / "epilepsy" / name), spacing)


def _target(person: int, side: str, spacing: str) -> Inputs:
    path = heads.real_folder() / "posner" / f"sub-{person:02}-ave.fif"
    evoked = mne.read_evokeds(path, f"valid/{side}", baseline=(None, 0))
    return _in_template(evoked, spacing, tmin=0.07, tmax=0.16)


def _picture(index: int, spacing: str) -> Inputs:
    path = sorted((heads.real_folder() / "uci_visual").glob("*-epo.fif"))[index]
    return _in_template(
        mne.read_epochs(path).apply_baseline((0, 0.05)), spacing, tmin=0.13, tmax=0.22
    )


def _average(condition: str, tmin: float, tmax: float, spacing: str) -> Inputs:
    evoked = mne.read_evokeds(_sample() / "sample-ave.fif.gz", condition, baseline=(None, 0))
    evoked.info["bads"] = ["MEG 2443", "EEG 053"]
    forward = mne.read_forward_solution(_sample() / f"sample_fs5-meg-eeg-{spacing}-fwd.fif")
    noise_cov = mne.read_cov(_sample() / "sample_audvis-cov.fif")
    return Inputs(evoked, forward, noise_cov, {"tmin": tmin, "tmax": tmax})


def _median_nerve(spacing: str) -> Inputs:
    path = heads.real_folder() / "sep256" / "sep256-ave.fif"
    evoked = mne.read_evokeds(path, 0, baseline=(None, -0.005))
    return _in_template(evoked, spacing, tmin=0.015, tmax=0.05)


def _alpha(person: int, spacing: str) -> Inputs:
    raw = heads.read_run(person, 2).set_montage("colin27_1005", match_case=False).filter(7, 14)
    return _in_template(mne.make_fixed_length_epochs(raw, 1.0, preload=True), spacing)


_RIGHT_LOBE = {"truth": "Right temporal", "regions": TEMPORAL, "hemis": ("rh",)}
_LEFT_LOBE = {"truth": "Left temporal", "regions": TEMPORAL, "hemis": ("lh",)}

FILES = {
    "P2": RealFile(
        "Seizure, DeepSIF P2",
        read=partial(_patient, "deepsif_P2_seizure-epo.fif"),
        is_response=False,
        **_RIGHT_LOBE,
    ),
    "P3": RealFile(
        "Seizure, DeepSIF P3",
        read=partial(_patient, "deepsif_P3_seizure-epo.fif"),
        is_response=False,
        **_LEFT_LOBE,
    ),
    "ires": RealFile("5 spikes, IRES", read=partial(_patient, "ires_spikes-epo.fif"), **_LEFT_LOBE),
    "stsi": RealFile("1 spike, STSI", read=partial(_patient, "stsi_spike-ave.fif"), **_LEFT_LOBE),
    "auditory": RealFile(
        "Right auditory average",
        "Left superior temporal",
        partial(_average, "Right Auditory", 0.05, 0.2),
        SUPERIOR_TEMPORAL,
        ("lh",),
    ),
    "right-visual": RealFile(
        "Right visual average",
        "Left occipital",
        partial(_average, "Right visual", 0.05, 0.2),
        OCCIPITAL,
        ("lh",),
    ),
    "left-visual": RealFile(
        "Left visual average",
        "Right occipital",
        partial(_average, "Left visual", 0.05, 0.2),
        OCCIPITAL,
        ("rh",),
    ),
    "sep256": RealFile(
        "Right median nerve", "Left central", _median_nerve, ("postcentral", "precentral"), ("lh",)
    ),
} | {
    f"alpha-{person}": RealFile(
        f"Eyes closed, S{person:03}",
        "Posterior",
        partial(_alpha, person),
        POSTERIOR,
        is_response=False,
    )
    for person in ALPHA_PEOPLE
}


_VISUAL = (*POSTERIOR, "fusiform")
# The other halves of these studies served to choose the default depth weighting and the ranking.
HELD_OUT = {
    "Targets, P1 at 70-160 ms": {
        f"posner-{person}-{side}": RealFile("", "", partial(_target, person, side), _VISUAL)
        for person in range(9, 17)
        for side in ("left", "right")
    },
    "Pictures, N1 at 130-220 ms": {
        f"picture-{index}": RealFile("", "", partial(_picture, index), _VISUAL)
        for index in range(1, 20, 2)
    },
}
ALL_FILES = FILES | {name: file for files in HELD_OUT.values() for name, file in files.items()}
