"""From a run's table of stimuli to MNE events."""

import math
from pathlib import Path

import mne
import numpy as np

from ..._utils.tables import read_table
from ..._utils.warn import warn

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
