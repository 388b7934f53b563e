"""Filter a continuous recording and cut it into epochs, choosing what the user left open."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from .._warn import warn
from ._log import RunLog

_HIGHPASS = 1.0  # Hz
_HIGH_ENOUGH = 0.5  # Hz; a file filtered at least so has no drift left
_SHORTEST_TO_FILTER = 4.0  # seconds, a little more than that filter's length
_EPOCH, _SHORT_EPOCH, _SHORT_RECORDING = 2.0, 1.0, 40.0  # seconds
_RESPONSE, _BASELINE = 1.0, 0.5  # seconds after and before an event with no duration
_LONGEST_TRIAL = 10.0  # seconds; a longer event is a block, and is cut into pieces
_COVERING = 0.8  # the share of a recording from which its events describe all of it
_FLAT = 0.1  # seconds for which no channel changes, which no live amplifier gives
_GAPS = ("edge", "bad_acq_skip", "bad_boundary", "bad_flat")


@dataclass(frozen=True)
class Cutting:
    """What the user asked for. None leaves the choice to us, and a high-pass of 0 is none."""

    epoch_length: float | None = None
    highpass: float | None = None
    lowpass: float | None = None
    resample: float | None = None
    conditions: tuple[str, ...] = ()
    tmin: float | None = None
    tmax: float | None = None
    compared: bool = False


class _Plan(NamedTuple):
    """For each run, the samples of time zero and their names; and the samples around each."""

    events: list[dict[int, str]]
    first: int
    n_samples: int
    how: str


def choose_highpass(raws: list[mne.io.BaseRaw], log: RunLog) -> float:
    """Return the high-pass in Hz for recordings whose user gave none, or 0."""
    if (present := min(raw.info["highpass"] for raw in raws)) >= _HIGH_ENOUGH:
        log.note(f"The recording is already high-passed at {present:g} Hz.")
        return 0
    if min(raw.times[-1] for raw in raws) < _SHORTEST_TO_FILTER:
        log.note("The recording is too short for a high-pass.")
        return 0
    log.note(f"No --highpass was given, so {_HIGHPASS:g} Hz was chosen to remove drifts.")
    return _HIGHPASS


def cut(raws: list[mne.io.BaseRaw], cutting: Cutting, what: str, log: RunLog) -> mne.BaseEpochs:
    """Filter the runs in place, and return the epochs of all of them."""
    for raw in raws:
        _add_triggers(raw)
        _filter(raw, cutting, what, log)
    plan = _plan(raws, cutting, what, log)
    names = sorted({name for events in plan.events for name in events.values()})
    event_id = {name: code for code, name in enumerate(names, 1)}
    runs = [_epochs(*run, plan, event_id) for run in zip(raws, plan.events, strict=True) if run[1]]
    runs = [run for run in runs if len(run)]
    n_planned, n_kept = sum(map(len, plan.events)), sum(map(len, runs))
    if not n_kept:
        raise ValueError(
            f"Every epoch of {what} touches a span marked bad, or an end of the recording. Choose "
            "a shorter --epoch-length or window."
        )
    lost = f", leaving out {n_planned - n_kept} that touched a bad span or an end"
    log.step(
        f"The recording was cut into {n_kept} epochs of "
        f"{plan.n_samples / raws[0].info['sfreq']:.3g} s{plan.how}{lost * (n_kept < n_planned)}."
    )
    return runs[0] if len(runs) == 1 else mne.concatenate_epochs(runs, verbose="warning")


def _add_triggers(raw: mne.io.BaseRaw) -> None:
    """Annotate the trigger channel's codes, in a file that has no events of another kind."""
    if "stim" not in raw or _events(raw):
        return
    events = mne.find_events(raw, shortest_event=1, uint_cast=True, verbose="error")
    onsets = events[:, 0] / raw.info["sfreq"]
    raw.annotations.append(onsets, 0, events[:, 2].astype(str))


def _filter(raw: mne.io.BaseRaw, cutting: Cutting, what: str, log: RunLog) -> None:
    band = cutting.highpass or None, cutting.lowpass
    if band != (None, None):
        # A filter would blur such a span, and ring into the data beside it.
        if seconds := _mark_flat(raw):
            log.note(f"Marked as bad: {seconds:.2g} s of {what} in which no channel changes.")
        raw.filter(*band, skip_by_annotation=_GAPS, verbose="warning")
        sides = zip(("high-passed", "low-passed"), band, strict=True)
        done = " and ".join(f"{side} at {edge:g} Hz" for side, edge in sides if edge)
        log.step(f"The data were {done} with MNE's zero-phase FIR filter.")
    if cutting.resample is not None:
        log.step(f"The data were resampled from {raw.info['sfreq']:g} to {cutting.resample:g} Hz.")
        raw.resample(cutting.resample, verbose="warning")


def _mark_flat(raw: mne.io.BaseRaw) -> float:
    still = np.ones(raw.n_times - 1, bool)
    for pick in mne.pick_types(raw.info, meg=True, eeg=True, ref_meg=False):
        still &= np.diff(raw.get_data([pick])[0]) == 0
    starts, stops = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2).T
    durations = (stops + 1 - starts) / raw.info["sfreq"]
    long = durations >= _FLAT
    raw.annotations.append(raw.first_time + raw.times[starts[long]], durations[long], "BAD_flat")
    return float(durations[long].sum())


def _events(raw: mne.io.BaseRaw) -> list[tuple[int, int, str]]:
    """List each event's first sample, its number of samples and its name."""
    marks, sfreq = raw.annotations, raw.info["sfreq"]
    return [
        (round(onset * sfreq), round(duration * sfreq), str(name))
        for onset, duration, name in zip(
            marks.onset, marks.duration, marks.description, strict=True
        )
        if not name.lower().startswith(("bad", "edge", "new segment"))
    ]


def _plan(raws: list[mne.io.BaseRaw], cutting: Cutting, what: str, log: RunLog) -> _Plan:
    names = sorted({name for raw in raws for *_, name in _events(raw)})
    has_window = (cutting.tmin, cutting.tmax) != (None, None)
    if cutting.conditions:
        return _at_events(raws, cutting, _matching(cutting.conditions, names, what), log)
    if names and cutting.epoch_length is None:
        if has_window:
            return _at_events(raws, cutting, names, log)
        if _covered(raws) >= _COVERING:
            return _at_events(raws, cutting, names, log)
    if names:
        log.note(
            f"The events ({_some(names)}) were not used. To fit epochs around some, name them "
            "with --condition."
        )
    n_samples = _tile_length(raws, cutting, what, log)
    tiles = [_tiles(raw.first_samp, raw.n_times, n_samples, "1") for raw in raws]
    return _Plan(tiles, 0, n_samples, "")


def _covered(raws: list[mne.io.BaseRaw]) -> float:
    """Return the share of the recording that epochs of its events' duration would hold."""
    lengths = np.array([length for raw in raws for _, length, _ in _events(raw)])
    trial = _trial_length(lengths)
    if trial < _RESPONSE * raws[0].info["sfreq"]:
        return 0
    is_block = trial > _LONGEST_TRIAL * raws[0].info["sfreq"]
    kept = lengths.sum() if is_block else trial * np.sum(lengths >= trial)
    return float(kept / sum(raw.n_times for raw in raws))


def _trial_length(lengths: np.ndarray) -> int:
    """Return the shortest duration, but for events that were cut short."""
    return int(lengths[lengths >= 0.9 * np.median(lengths)].min())


def tagged(condition: str, names: Iterable[str]) -> list[str]:
    """Return the names that a condition selects, as MNE does with its / tags."""
    return [name for name in names if set(condition.split("/")) <= set(name.split("/"))]


def _matching(conditions: tuple[str, ...], names: list[str], what: str) -> list[str]:
    if not names:
        raise ValueError(f"{what} is continuous and has no events. Drop --condition and --compare.")
    chosen: set[str] = set()
    for condition in conditions:
        if not (found := tagged(condition, names)):
            raise ValueError(f"{what} has no condition {condition!r}. It has {_some(names)}.")
        chosen.update(found)
    return sorted(chosen)


def _at_events(
    raws: list[mne.io.BaseRaw], cutting: Cutting, names: list[str], log: RunLog
) -> _Plan:
    sfreq = raws[0].info["sfreq"]
    runs = [[event for event in _events(raw) if event[2] in names] for raw in raws]
    trial = _trial_length(np.array([length for run in runs for _, length, _ in run]))
    has_window = (cutting.tmin, cutting.tmax) != (None, None)
    if cutting.epoch_length is not None or (trial > _LONGEST_TRIAL * sfreq and not has_window):
        n_samples = _tile_length(raws, cutting, "The recording", log)
        tiles = [[_tiles(at, length, n_samples, name) for at, length, name in run] for run in runs]
        if not any(map(any, tiles)):
            raise ValueError(
                f"No event {_some(names)} lasts as long as an epoch. Drop --epoch-length; --tmin "
                "and --tmax choose a window around each event."
            )
        if cutting.compared and any(len(each) > 1 for run in tiles for each in run):
            warn(
                "Several epochs were cut from one block, and the comparison takes them as "
                "independent. With few blocks, a change over time can pass for a difference "
                "between the conditions."
            )
        events = [_joined([pair for each in run for pair in each.items()]) for run in tiles]
        return _Plan(events, 0, n_samples, f" within the events {_some(names)}")
    lasts = cutting.tmax is None and trial >= _RESPONSE * sfreq
    tmax = _RESPONSE if cutting.tmax is None else cutting.tmax
    last = trial - 1 if lasts else round(tmax * sfreq)
    first = round(min(cutting.tmin or 0, 0 if lasts else -_BASELINE) * sfreq)
    if last <= first:
        raise ValueError("--tmin must be below --tmax.")
    events = [
        _joined([(at, name) for at, length, name in run if length >= trial or not lasts])
        for run in runs
    ]
    how = f", from {first / sfreq:.3g} to {last / sfreq:.3g} s around the events {_some(names)}"
    return _Plan(events, first, last - first + 1, how)


def _joined(events: list[tuple[int, str]]) -> dict[int, str]:
    """Give events of one sample a single name, in which each is a tag."""
    names: dict[int, set[str]] = {}
    for sample, name in sorted(events):
        names.setdefault(sample, set()).add(name)
    return {sample: "/".join(sorted(tags)) for sample, tags in names.items()}


def _tile_length(raws: list[mne.io.BaseRaw], cutting: Cutting, what: str, log: RunLog) -> int:
    sfreq, longest = raws[0].info["sfreq"], max(raw.n_times for raw in raws)
    length, log.time_locked = cutting.epoch_length, False
    if length is None:
        is_short = sum(raw.n_times for raw in raws) < _SHORT_RECORDING * sfreq
        length = min(_SHORT_EPOCH if is_short else _EPOCH, longest / sfreq)
        log.note(f"No --epoch-length was given, so {length:.3g} s was chosen.")
    n_samples = round(length * sfreq)
    if not 2 <= n_samples <= longest:
        raise ValueError(
            f"{what} has {longest} samples at {sfreq:g} Hz, which cannot be cut into epochs of "
            f"{length:g} s ({n_samples} samples)."
        )
    return n_samples


def _tiles(start: int, length: int, n_samples: int, name: str) -> dict[int, str]:
    return dict.fromkeys(range(start, start + length - n_samples + 1, n_samples), name)


def _epochs(
    raw: mne.io.BaseRaw, events: dict[int, str], plan: _Plan, event_id: dict[str, int]
) -> mne.BaseEpochs:
    sfreq = raw.info["sfreq"]
    epochs = mne.Epochs(
        raw,
        np.array([(sample, 0, event_id[name]) for sample, name in events.items()]),
        {name: code for name, code in event_id.items() if name in events.values()},
        tmin=plan.first / sfreq,
        tmax=(plan.first + plan.n_samples - 1) / sfreq,
        baseline=None,
        proj=False,
        preload=True,
        verbose="error",
    )
    return epochs.set_annotations(None)  # they have done their work, and runs cannot share them


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:12])) + f" and {len(names) - 12} more" * (len(names) > 12)
