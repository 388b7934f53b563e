"""Events from a file of their own: a table, or MNE's events or annotations."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import mne

from .._utils.tables import read_table, read_text
from .._utils.warn import warn
from ._files import reading
from ._marks import events_of, replace_events

_NAMING = ("trial_type", "value", "stim_type", "description")
_UNNAMED = "event"
_THREE_NUMBERS = re.compile(r"\s*\d+\s+[\d.]+\s+\d+\b")  # how MNE's events begin as text

Rows = list[tuple[float, float, str]]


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
