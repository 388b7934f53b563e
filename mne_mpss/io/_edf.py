"""What MNE's reader misses in EDF and BDF: pauses, other channels' headers, and Latin-1."""

import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ..head import likely_electrodes
from ..prepare import History, leave_out
from ._marks import add_joins

_NOTES = ("EDF Annotations", "BDF Annotations")
_RECORD_START = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")


class _Header(NamedTuple):
    """Each signal's label, stated filters and samples in a record, of ``width`` bytes each."""

    is_discontinuous: bool
    n_records: int
    record_seconds: float
    labels: list[str]
    filters: list[str]
    sizes: np.ndarray
    width: int

    @property
    def length(self) -> int:
        return 256 * (len(self.labels) + 1)


def read_edf(path: Path, history: History, unused: Collection[str]) -> mne.io.BaseRaw:
    """Read the file. The channels ``unused`` are known not to be fitted."""
    header = _read_header(path)
    if header is None:  # MNE judges an unusual header
        return mne.io.read_raw(path, preload=True)
    # A recording that was not stopped properly states -1 records, and passes.
    expected = header.length + header.n_records * int(header.sizes.sum()) * header.width
    if (size := path.stat().st_size) < expected:
        raise ValueError(f"its header announces {expected:,} bytes, and it has {size:,}")
    unlike, starts = _unlike_channels(header, unused), _record_starts(path, header)
    leave_out(history, unlike, "not fitted, and recorded with other filters or at a higher rate")
    pauses = 1 + np.flatnonzero(
        np.diff(starts) > header.record_seconds * (1 + 0.5 / header.sizes.max())
    )
    with warnings.catch_warnings():
        if len(pauses):
            warnings.filterwarnings("ignore", "(Omitted|Limited) .* annotation")
        raw = mne.io.read_raw(path, exclude=unlike, encoding="latin1")
    if len(pauses):
        notes = mne.read_annotations(path, encoding="latin1")
        raw.set_annotations(_without_pauses(notes, starts - starts[0], header.record_seconds))
        add_joins(raw, pauses * header.record_seconds)
    # EDF+ asks for UTF-8, but many clinical systems write Latin-1, which then stays as it was read.
    with suppress(UnicodeError):
        names = set(raw.annotations.description)
        raw.annotations.rename({name: name.encode("latin1").decode() for name in names})
    return raw.load_data()


def _read_header(path: Path) -> _Header | None:
    with path.open("rb") as file:
        fixed = file.read(256)
        try:
            count = int(fixed[252:256])
            signals = file.read(256 * count).decode("latin-1")

            def column(start: int, width: int) -> list[str]:
                at = start * count
                return [
                    signals[at + k * width : at + (k + 1) * width].strip() for k in range(count)
                ]

            return _Header(
                fixed[195:197] == b"+D",
                int(fixed[236:244]),
                float(fixed[244:252]),
                column(0, 16),
                column(136, 80),
                np.array([int(size) for size in column(216, 8)]),
                3 if path.suffix.lower() == ".bdf" else 2,
            )
        except ValueError:
            return None


def _unlike_channels(header: _Header, unused: Collection[str]) -> list[str]:
    """Name the other channels whose filters or rate MNE would take for those of the electrodes."""
    signals = [label for label in header.labels if label not in _NOTES]
    electrodes = likely_electrodes([label for label in signals if label not in unused])
    is_fitted = np.isin(header.labels, electrodes)
    if not is_fitted.any():
        return []
    stated = np.array([" ".join(re.findall(r"[HL]P:\s*\S+", text)) for text in header.filters])
    is_unlike = ~np.isin(stated, [*stated[is_fitted], ""]) | (
        header.sizes > header.sizes[is_fitted].max()
    )
    is_trigger = np.isin(np.char.lower(header.labels), ("status", "trigger"))
    return [
        label
        for label in np.array(header.labels)[is_unlike & ~is_trigger].tolist()
        if label in signals
    ]


def _record_starts(path: Path, header: _Header) -> np.ndarray:
    """Return when each record of a discontinuous file began, or nothing for a continuous one."""
    which = [index for index, label in enumerate(header.labels) if label in _NOTES]
    if not (header.is_discontinuous and which):
        return np.empty(0)
    offsets = np.r_[0, np.cumsum(header.sizes)] * header.width
    starts = []
    with path.open("rb") as file:
        for record in range((path.stat().st_size - header.length) // offsets[-1]):
            file.seek(header.length + record * offsets[-1] + offsets[which[0]])
            if not (match := _RECORD_START.match(file.read(header.sizes[which[0]] * header.width))):
                raise ValueError(f"it is discontinuous, and record {record + 1} has no time")
            starts.append(float(match[0]))
    return np.array(starts)


def _without_pauses(notes: mne.Annotations, starts: np.ndarray, seconds: float) -> mne.Annotations:
    """Move annotations from the clock's time to the samples'. One in a pause goes to its end."""

    def moved(times: np.ndarray) -> np.ndarray:
        record = (np.searchsorted(starts, times, "right") - 1).clip(0)
        return record * seconds + np.minimum(times - starts[record], seconds)

    onsets = moved(notes.onset)
    return mne.Annotations(onsets, moved(notes.onset + notes.duration) - onsets, notes.description)
