"""What annotations say of a recording: the spans that are bad, and where runs were joined."""

from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from ._window import find_window

# The marks that MNE, EEGLAB and BrainVision leave where the signal is not continuous.
_JOINS = ("edge", "edge boundary", "boundary", "new segment")


class Span(NamedTuple):
    """Samples of a Raw that follow on from each other, and are all good or all bad."""

    start: int
    stop: int
    is_good: bool


def find_spans(
    raw: mne.io.BaseRaw, tmin: float | None = None, tmax: float | None = None
) -> list[Span]:
    """Split a window of a Raw at each join, and at both ends of each ``BAD_`` span."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    window = find_window(raw.times, sfreq, tmin, tmax)
    is_good = np.ones(raw.n_times, bool)
    cuts = {window.start, window.stop}
    for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        if (length := _spoilt_length(text, duration)) is not None:
            times = np.array([onset, onset + length]) - raw.first_time
            start, stop = np.round(times * sfreq).astype(int).clip(window.start, window.stop)
            is_good[start:stop] = False
            if start == stop:
                cuts.add(start)
    cuts.update(window.start + 1 + np.flatnonzero(np.diff(is_good[window])))
    return [Span(int(a), int(b), bool(is_good[a])) for a, b in pairwise(sorted(cuts))]


def find_overlaps(epochs: mne.BaseEpochs, tmin: float, tmax: float) -> dict[int, list[str]]:
    """Return the bad spans and joins that lie between two times of each epoch that has any."""
    half = 0.5 / epochs.info["sfreq"]
    found = {}
    for index, notes in enumerate(epochs.get_annotations_per_epoch()):
        texts = [
            str(text)
            for onset, duration, text in notes
            if (length := _spoilt_length(text, duration)) is not None
            and onset < tmax + half
            and onset + length > tmin + half
        ]
        if texts:
            found[index] = texts
    return found


def _spoilt_length(description: str, duration: float) -> float | None:
    """Return the seconds that an annotation spoils: zero for a join, and None if it is harmless."""
    text = description.lower()
    if text.startswith("bad"):
        return duration
    # The duration of an EEGLAB boundary is that of the data which were cut out.
    return 0.0 if text.rstrip("/") in _JOINS else None
