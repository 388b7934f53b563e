"""Filter and resample a continuous run, each stretch between its breaks on its own."""

from itertools import pairwise

import mne
import numpy as np

from ..prepare import History, note, step
from ._marks import joins_of, mark_flat, samples_after
from ._options import Reading

# In Hz. One hertz would bend a slow response, and put a false wave before it (Tanner et al. 2015).
_FOR_REST, _FOR_EVENTS = 1.0, 0.1
_FEWEST_CYCLES = 4.0  # of the cut-off; a little more than the filter's length
_GAPS = ("edge", "bad_acq_skip", "bad_boundary", "bad_flat")


def choose_highpass(raws: list[mne.io.BaseRaw], is_time_locked: bool, log: History) -> float:
    """Return the high-pass in Hz for recordings whose user gave none, or 0."""
    edge = _FOR_EVENTS if is_time_locked else _FOR_REST
    if (present := min(raw.info["highpass"] for raw in raws)) >= edge / 2:
        note(log, f"The recording is already high-passed at {present:g} Hz.")
        return 0
    if min(np.diff(_breaks(raw)).max() for raw in raws) <= _FEWEST_CYCLES / edge:
        note(
            log, "The recording, or each stretch between its pauses, is too short for a high-pass."
        )
        return 0
    why = "to remove drifts and keep slow responses" if is_time_locked else "to remove drifts"
    note(log, f"No high-pass was given, so {edge:g} Hz was chosen {why}.")
    return edge


def filter_runs(raws: list[mne.io.BaseRaw], options: Reading, log: History) -> None:
    """Apply the options' filters in place."""
    band, sfreq = (options.highpass or None, options.lowpass), raws[0].info["sfreq"]
    if band != (None, None):
        # A filter would blur such a span, and ring into the data beside it.
        if seconds := sum(map(mark_flat, raws)):
            note(log, f"Marked as bad: {seconds:.2g} s in which no channel changes.")
        for raw in raws:
            raw.filter(*band, skip_by_annotation=_GAPS, verbose="warning")
        sides = zip(("high-passed", "low-passed"), band, strict=True)
        done = " and ".join(f"{side} at {edge:g} Hz" for side, edge in sides if edge)
        step(log, f"The data were {done} with MNE's zero-phase FIR filter.")
    if options.resample is not None:
        step(log, f"The data were resampled from {sfreq:g} to {options.resample:g} Hz.")
        for raw in raws:
            _resample(raw, options.resample)


def _breaks(raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the seconds of both ends, of the joins, and of the ends of skipped samples."""
    marks, end = raw.annotations, raw.n_times / raw.info["sfreq"]
    is_skip = np.array([name.lower() == "bad_acq_skip" for name in marks.description], bool)
    skips = np.r_[marks.onset[is_skip], (marks.onset + marks.duration)[is_skip]] - raw.first_time
    return np.unique(np.r_[0, joins_of(raw) / raw.info["sfreq"], skips.clip(0, end), end])


def _resample(raw: mne.io.BaseRaw, sfreq: float) -> None:
    breaks, picks = _breaks(raw), mne.pick_types(raw.info, meg=True, eeg=True, exclude=[])
    before = raw.get_data(picks) if len(breaks) > 2 else None
    old = samples_after(breaks, raw.info["sfreq"])
    raw.resample(sfreq, verbose="warning")
    if before is None:
        return
    new = samples_after(breaks, sfreq).clip(0, raw.n_times)
    for (a, b), (c, d) in zip(pairwise(old), pairwise(new), strict=True):
        if b > a and d > c:
            raw[picks, c:d] = mne.filter.resample(before[:, a:b], d - c, b - a, verbose="warning")
