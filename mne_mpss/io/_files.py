"""Files of recordings and of events as MNE objects, with what MNE's readers miss."""

import math
import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from .._utils.messages import warn
from .._utils.tables import read_table, read_text
from ..head._electrodes import likely_electrodes
from ..prepare._history import History, leave_out
from ._marks import add_joins, events_of, replace_events

_NOTES = ("EDF Annotations", "BDF Annotations")
_RECORD_START = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")

Content: TypeAlias = mne.BaseEpochs | mne.io.BaseRaw | list[mne.Evoked]
_FIF = (".fif", ".fif.gz")
_BTI_DATA = ("0", "c,rf*", "hc,rf*", "e,rf*")

_NAMING = ("trial_type", "value", "stim_type", "description")
_UNNAMED = "event"
_THREE_NUMBERS = re.compile(r"\s*\d+\s+[\d.]+\s+\d+\b")  # how MNE's events begin as text
Rows = list[tuple[float, float, str]]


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


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an error that names it."""
    if not path.exists():
        raise FileNotFoundError(f"The {what} {path} does not exist.")
    with warnings.catch_warnings(), mne.use_log_level("warning"):
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming conventions")
        # With only this warning, MNE would return the part of a FIF file that precedes a cut.
        warnings.filterwarnings("error", "Invalid tag with only|.*FIF tag directory missing")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # each format's reader fails in a way of its own
            cause = str(error).strip().rstrip(".") or type(error).__name__
            hint = "It may be truncated, damaged or another kind of file."
            if isinstance(error, ImportError | PermissionError | FileNotFoundError):
                hint = ""
            raise ValueError(f"Cannot read the {what} {path}: {cause}. {hint}") from error


def read_forward(path: Path) -> mne.Forward:
    """Read a forward solution."""
    with reading(path, "forward solution"):
        return mne.read_forward_solution(path)


def read_noise_cov(path: Path) -> mne.Covariance:
    """Read a noise covariance."""
    with reading(path, "noise covariance"):
        return mne.read_cov(path)


def read_file(path: Path, history: History, unused: Collection[str] = ()) -> Content:
    """Read a continuous recording, epochs or averages. ``unused`` channels will not be fitted."""
    name = path.name.lower()
    with reading(path, "recording"):
        if name.endswith(_FIF):
            return _read_fif(path)
        if name.endswith(".set"):
            return _read_eeglab(path)
        if name.endswith((".edf", ".bdf")):
            return read_edf(path, history, unused)
        if path.is_dir() and (path / "config").is_file():
            return _read_bti(path)
        raw = mne.io.read_raw(path, preload=True)
        if name.endswith((".vhdr", ".ahdr")):
            _check_brainvision_length(path, raw)
        return raw


def _read_fif(path: Path) -> Content:
    mne.io.read_info(path)  # unlike mne.what, this says what is wrong with a damaged file
    kind = mne.what(path)
    if kind == "epochs":
        return mne.read_epochs(path, proj=False)
    if kind == "evoked":
        return [each for each in mne.read_evokeds(path, proj=False) if each.kind == "average"]
    return mne.io.read_raw_fif(path, preload=True)


def _read_eeglab(path: Path) -> mne.BaseEpochs | mne.io.BaseRaw:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data contains 'boundary' events")
            raw = mne.io.read_raw_eeglab(path, preload=True)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        return mne.read_epochs_eeglab(path)
    # Where the events' types are numbers, a boundary is -99.
    present = set(raw.annotations.description) & {"-99", "-99.0"}
    raw.annotations.rename(dict.fromkeys(present, "boundary"))
    return raw


def _read_bti(folder: Path) -> mne.io.BaseRaw:
    found = [path for pattern in _BTI_DATA for path in sorted(folder.glob(pattern))]
    if not found:
        raise FileNotFoundError(f"it has no 4D/BTi data file, such as {_BTI_DATA[1]}")
    shape = folder / "hs_file"
    return mne.io.read_raw_bti(
        found[0], folder / "config", shape if shape.exists() else None, preload=True
    )


def _check_brainvision_length(path: Path, raw: mne.io.BaseRaw) -> None:
    stated = re.search(rb"^DataPoints=(\d+)", path.read_bytes(), re.MULTILINE)
    if stated and int(stated[1]) > raw.n_times:
        raise ValueError(
            f"its header announces {int(stated[1]):,} samples (DataPoints), and its data file has "
            f"{raw.n_times:,}"
        )


def apply_events(raw: mne.io.BaseRaw, path: Path, conditions: Collection[str]) -> None:
    """Give a recording the events of a file. Events with no name do not replace its own."""
    rows = _read_rows(path, raw, {tag for name in conditions for tag in name.split("/")})
    if events_of(raw) and all(name == _UNNAMED for *_, name in rows):
        return
    replace_events(raw, rows, path.name)


def _read_rows(path: Path, raw: mne.io.BaseRaw, tags: set[str]) -> Rows:
    is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
    with reading(path, "events"):
        text = "" if is_fif else read_text(path)
        is_codes = mne.what(path) == "events" if is_fif else _THREE_NUMBERS.match(text)
        if is_codes:
            seconds = (events := mne.read_events(path))[:, 0] / raw.info["sfreq"] - raw.first_time
            return [(at, 0.0, str(code)) for at, code in zip(seconds, events[:, 2], strict=True)]
        if is_fif or text.startswith("# MNE-Annotations"):
            marks = mne.read_annotations(path)
            onsets = marks.onset - raw.first_time * (marks.orig_time is not None)
            return list(zip(onsets, marks.duration, map(str, marks.description), strict=True))
    return _read_table(path, tags)


def _read_table(path: Path, tags: set[str]) -> Rows:
    """Name each event by its first naming column, and by what was asked for among the others."""
    table = read_table(path, ("onset",), missing=("", "n/a"))
    onsets = table.numbers("onset")
    durations = table.numbers("duration") if "duration" in table.columns else [0.0] * len(onsets)
    naming = [table.columns[key] for key in _NAMING if key in table.columns]
    rows = []
    for onset, duration, line, *cells in zip(onsets, durations, table.lines, *naming, strict=True):
        first, *others = [cell for cell in cells if cell] or [_UNNAMED]
        name = "/".join(
            dict.fromkeys([first, *(cell for cell in others if set(cell.split("/")) & tags)])
        )
        if math.isnan(onset):
            warn(f"Line {line} of {path.name} has no onset, so its event {name!r} is left out.")
        else:
            rows.append((onset, duration if duration > 0 else 0.0, name))
    return rows
