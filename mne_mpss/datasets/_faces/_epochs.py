"""From a subject's runs to filtered epochs."""

import math
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from ..._utils.warn import warn
from ._events import EVENT_ID, read_events
from ._layout import events_file, recording_file, shipped_table

RECORDED_SFREQ = 1100.0
SFREQ = 250.0
LOWPASS = 25.0
COMMON_STEP = 0.02  # seconds after which the samples of both rates coincide
PADDING = 0.2  # seconds in which the filters' edge effects die out
ALIGNMENT_TOLERANCE = 1e-3  # metres, and radians
NOT_EEG = {"EEG061": "eog", "EEG062": "eog", "EEG063": "ecg", "EEG064": "misc"}


def read_epochs(
    root: Path, subject: str, runs: list[str], tmin: float, tmax: float, max_eog: float | None
) -> mne.BaseEpochs:
    """Join the runs' epochs, with one set of bad channels and an average-reference projector."""
    parts = [_read_run(root, subject, run, tmin, tmax) for run in runs]
    bads = _listed_bads(subject, runs).union(*(part.info["bads"] for part in parts))
    for part in parts:
        part.info["bads"] = [name for name in part.ch_names if name in bads]
    _check_aligned(subject, parts)
    epochs = mne.concatenate_epochs(parts, on_mismatch="ignore", verbose="warning")
    if tmin < 0 <= tmax:
        epochs.apply_baseline((None, 0), verbose="warning")
    n_pictures = len(epochs)
    if max_eog is not None:
        epochs.drop_bad(reject={"eog": max_eog}, verbose="error")
    if len(epochs) == 0:
        raise ValueError(f"Every epoch of {subject} exceeds max_eog={max_eog:g} V. Raise it.")
    logger.info(
        f"{subject}: kept {len(epochs)} of {n_pictures} epochs; bad channels: "
        f"{', '.join(epochs.info['bads']) or 'none'}"
    )
    return epochs.set_eeg_reference(projection=True, verbose="warning")


def _check_aligned(subject: str, parts: list[mne.BaseEpochs]) -> None:
    """Allow the runs' head positions to differ by rounding, which MNE's own check does not."""
    positions = np.array([part.info["dev_head_t"]["trans"] for part in parts])
    if np.ptp(positions, axis=0).max() > ALIGNMENT_TOLERANCE:
        raise ValueError(
            f"The runs of {subject} have different head positions, so one forward cannot serve "
            "them. Load them one at a time."
        )


def _listed_bads(subject: str, runs: list[str]) -> set[str]:
    return {
        name
        for row in shipped_table("bad_channels.tsv")
        if row["subject"] == subject and f"run-{row['run']}" in runs
        for name in row["bad_channels"].split(",")
    }


def _read_run(root: Path, subject: str, run: str, tmin: float, tmax: float) -> mne.BaseEpochs:
    logger.info(f"{subject}: reading {run}")
    with mne.use_log_level("warning"):
        raw = _open_run(root / recording_file(subject, run))
        events = read_events(root / events_file(subject, run), raw)
        epochs = _cut_padded(raw, events, tmin, tmax)
        # Filtering padded epochs, not the run, spares loading the 2 GB between them.
        epochs.filter(None, LOWPASS, picks="all", method="iir")
        epochs.resample(SFREQ, method="polyphase")
        return epochs.crop(tmin, tmax).set_annotations(None)


def _open_run(fname: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_fif(fname)
    absent = [name for name in NOT_EEG if name not in raw.ch_names]
    if absent or not np.isclose(raw.info["sfreq"], RECORDED_SFREQ):
        raise ValueError(
            f"{fname} should have {RECORDED_SFREQ:g} Hz and the channels {list(NOT_EEG)}, but has "
            f"{raw.info['sfreq']:g} Hz and lacks {absent}. Restore it with fetch_faces."
        )
    return raw.set_channel_types(NOT_EEG, on_unit_change="ignore")


def _cut_padded(raw: mne.io.BaseRaw, events: np.ndarray, tmin: float, tmax: float) -> mne.Epochs:
    """Cut epochs whose ends lie on both rates' grids, so that resampling keeps time zero."""
    start = math.floor((tmin - PADDING) / COMMON_STEP) * COMMON_STEP
    stop = math.ceil((tmax + PADDING) / COMMON_STEP) * COMMON_STEP - 1 / RECORDED_SFREQ
    epochs = mne.Epochs(
        raw,
        events,
        EVENT_ID,
        start,
        stop,
        baseline=None,
        picks=mne.pick_types(raw.info, meg=True, eeg=True, eog=True, ecg=True, exclude=()),
        proj=False,
        preload=True,
        on_missing="ignore",
        verbose="error",
    )
    if len(epochs) < len(events):
        message = (
            f"{len(events) - len(epochs)} of the {len(events)} epochs of "
            f"{Path(raw.filenames[0]).name} reach outside the recorded data"
        )
        if len(epochs) == 0:
            raise ValueError(f"{message}. tmin and tmax are in seconds.")
        warn(f"{message} and are left out.")
    return epochs
