"""From a run's table of stimuli to MNE events."""

import codecs
import csv
import io
import math
from pathlib import Path

import mne
import numpy as np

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

Row = dict[str, str]


def read_events(fname: Path, raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the pictures' onsets and codes, shape (n, 3), checked against the trigger channel."""
    sfreq = raw.info["sfreq"]
    pulses = _read_pulses(raw)
    codes: dict[int, int] = {}
    for line, row in _read_rows(fname):
        try:
            event = _parse_row(row, raw, pulses)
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
        warn(
            f"{n_off} of the {len(codes)} pictures in {name} have no matching pulse on STI101 "
            f"{1e3 * PICTURE_DELAY:g} ± {1e3 * PULSE_TOLERANCE:g} ms earlier. The table's times "
            "are used: check that it belongs to this run."
        )
    elif len(pulses) > len(codes):
        warn(f"{len(pulses) - len(codes)} pulse(s) on STI101 have no row in {name}, so no epoch.")


def _read_rows(fname: Path) -> list[tuple[int, Row]]:
    """Return each row's line number and its cells that are neither empty nor ``n/a``."""
    content = fname.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Every cell that is used is ASCII, so the code page of the others does not matter.
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter="\t", strict=True)
    try:
        lines = [(reader.line_num, [cell.strip().lower() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(
            f"{fname} has an unmatched quote ({error}). Remove it, or call fetch_faces."
        ) from None
    lines = [(line, cells) for line, cells in lines if any(cells)]
    header = lines[0][1] if lines else []
    if "trigger" not in header or not {"onset", "onset_sample"} & set(header):
        raise ValueError(
            f"{fname} must start with tab-separated column names, among them 'trigger' and "
            f"'onset_sample' or 'onset', but starts with {header}. Restore it with fetch_faces."
        )
    rows = [(line, zip(header, cells, strict=False)) for line, cells in lines[1:]]
    return [
        (line, {key: cell for key, cell in row if cell not in ("", "n/a")}) for line, row in rows
    ]


def _parse_row(row: Row, raw: mne.io.BaseRaw, pulses: np.ndarray) -> tuple[int, int] | None:
    """Return the sample and code of a picture, or None for any other row."""
    first_code = FIRST_CODES.get(row.get("stim_type", ""))
    sample = _onset_sample(row, raw)
    code = _whole_number(row, "trigger") if "trigger" in row else None
    if code is None and sample is not None:
        code = _pulse_code(pulses, sample, raw.info["sfreq"])
    if first_code is not None and code not in range(first_code, first_code + 3):
        raise ValueError(
            f"stim_type {row['stim_type']!r} needs a trigger from {first_code} to "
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
        count = round(_number(row, "onset") * raw.info["sfreq"])
    else:
        return None
    return raw.first_samp + count - 1  # the table counts from 1 at the file's first sample


def _number(row: Row, column: str) -> float:
    try:
        number = float(row[column])
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{column} must be a plain number or n/a, got {row[column]!r}")
    return number


def _whole_number(row: Row, column: str) -> int:
    number = _number(row, column)
    if not number.is_integer():
        raise ValueError(f"{column} must be a whole number, got {row[column]!r}")
    return int(number)
