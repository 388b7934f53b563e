"""From a subject's runs and tables of stimuli to filtered epochs."""

import math
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from ..._utils.messages import warn
from ..._utils.tables import read_table
from ._fetch import events_file, recording_file, shipped_table

FIRST_CODES = {"famous": 5, "unfamiliar": 13, "scrambled": 17}
EVENT_ID = {
    f"{picture}/{showing}": first + step
    for picture, first in FIRST_CODES.items()
    for step, showing in enumerate(("first", "immediate", "delayed"))
}
PICTURE_DELAY = 0.0345  # seconds from the pulse to the picture; the tables already include it
PULSE_TOLERANCE = 0.005
BUTTON_BITS = 256 + 4096
Row = dict[str, float]  # the numbers that are not missing

RECORDED_SFREQ = 1100.0
SFREQ = 250.0
LOWPASS = 25.0
COMMON_STEP = 0.02  # seconds after which the samples of both rates coincide
PADDING = 0.2  # seconds in which the filters' edge effects die out
ALIGNMENT_TOLERANCE = 1e-3  # metres, and radians
NOT_EEG = {"EEG061": "eog", "EEG062": "eog", "EEG063": "ecg", "EEG064": "misc"}


def read_events(fname: Path, raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the pictures' onsets and codes, shape (n, 3), checked against the trigger channel."""
    sfreq = raw.info["sfreq"]
    pulses = _read_pulses(raw)
    codes: dict[int, int] = {}
    for line, kind, row in _read_rows(fname):
        try:
            event = _parse_row(kind, row, raw, pulses)
            if event and codes.setdefault(*event) != event[1]:
                raise ValueError("an earlier row has another picture at the same time")
        except ValueError as error:
            raise ValueError(
                f"{fname}, line {line}: {error}. Correct the row, or restore the table with "
                "fetch_faces."
            ) from None
    if not codes:
        raise ValueError(f"{fname} lists no pictures. Restore the table with fetch_faces.")
    if len(pulses):
        _compare_with_pulses(fname.name, codes, pulses, sfreq)
    return np.array([(sample, 0, codes[sample]) for sample in sorted(codes)])


def _read_pulses(raw: mne.io.BaseRaw) -> np.ndarray:
    """Find the pictures' pulses on the trigger channel, and move them to the pictures' onsets."""
    if "STI101" not in raw.ch_names:
        return np.empty((0, 3), int)
    pulses = mne.find_events(
        raw,
        "STI101",
        consecutive="increasing",
        min_duration=0.003,
        shortest_event=1,
        mask=BUTTON_BITS,
        mask_type="not_and",
        verbose="error",
    )
    pulses[:, 0] += round(PICTURE_DELAY * raw.info["sfreq"])
    return pulses[np.isin(pulses[:, 2], list(EVENT_ID.values()))]


def _pulse_code(pulses: np.ndarray, sample: int, sfreq: float) -> int | None:
    near = pulses[np.abs(pulses[:, 0] - sample) <= PULSE_TOLERANCE * sfreq]
    return int(near[0, 2]) if len(near) else None


def _compare_with_pulses(
    name: str, codes: dict[int, int], pulses: np.ndarray, sfreq: float
) -> None:
    n_off = sum(_pulse_code(pulses, sample, sfreq) != code for sample, code in codes.items())
    if n_off:
        raise ValueError(
            f"{n_off} of the {len(codes)} pictures in {name} have no matching pulse on STI101 "
            f"{1e3 * PICTURE_DELAY:g} ± {1e3 * PULSE_TOLERANCE:g} ms earlier. Restore the table "
            "with fetch_faces."
        )
    if len(pulses) > len(codes):
        warn(f"{len(pulses) - len(codes)} pulse(s) on STI101 have no row in {name}, so no epoch.")


def _read_rows(fname: Path) -> list[tuple[int, str, Row]]:
    """Return each row's line number, kind of picture and numbers."""
    table = read_table(fname, ("trigger",))
    names = [name for name in ("onset", "onset_sample", "trigger") if name in table.columns]
    kinds = table.columns.get("stim_type") or [""] * len(table.lines)
    rows = [zip(names, row, strict=True) for row in zip(*map(table.numbers, names), strict=True)]
    return [
        (line, kind.lower(), {name: number for name, number in row if not math.isnan(number)})
        for line, kind, row in zip(table.lines, kinds, rows, strict=True)
    ]


def _parse_row(
    kind: str, row: Row, raw: mne.io.BaseRaw, pulses: np.ndarray
) -> tuple[int, int] | None:
    """Return the sample and code of a picture, or None for any other row."""
    first_code = FIRST_CODES.get(kind)
    sample = _onset_sample(row, raw)
    code = _whole_number(row, "trigger") if "trigger" in row else None
    if code is None and sample is not None:
        code = _pulse_code(pulses, sample, raw.info["sfreq"])
    if first_code is not None and code not in range(first_code, first_code + 3):
        raise ValueError(
            f"stim_type {kind!r} needs a trigger from {first_code} to "
            f"{first_code + 2}, got {'none' if code is None else code}"
        )
    if code is None or code not in EVENT_ID.values():
        return None
    if sample is None:
        raise ValueError("the picture has neither an onset nor an onset_sample")
    return sample, code


def _onset_sample(row: Row, raw: mne.io.BaseRaw) -> int | None:
    if "onset_sample" in row:
        count = _whole_number(row, "onset_sample")
    elif "onset" in row:
        count = round(row["onset"] * raw.info["sfreq"])
    else:
        return None
    return raw.first_samp + count - 1  # the table counts from 1 at the file's first sample


def _whole_number(row: Row, column: str) -> int:
    number = row[column]
    if not number.is_integer():
        raise ValueError(f"{column} must be a whole number, got {number}")
    return int(number)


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
