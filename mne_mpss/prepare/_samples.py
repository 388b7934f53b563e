"""Get samples out of MNE objects without changing them, and cut a Raw's good spans into epochs."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._utils.checks import check_number, listing
from .._utils.messages import warn
from .._utils.wording import make_step
from ._arguments import Instance, check_length, find_window
from ._history import History, attach, put_first, stated_filters

# In seconds. The first resolves rhythms to half a hertz; the others fit between many bad spans.
EPOCH_LENGTHS = (2.0, 1.0, 0.5)
# A length is taken if it keeps this share of the samples that the best one keeps.
_ENOUGH_KEPT = 0.8
# At low sampling rates epochs are made longer, so that most samples have a full past.
_SAMPLES_PER_LAG = 4
_TYPICAL_ORDER = 5
# The marks that MNE, EEGLAB and BrainVision leave where the signal is not continuous.
_JOINS = ("edge", "edge boundary", "boundary", "new segment", "dc correction")

_NOT_SIGNALS = ("stim", "eog", "ecg", "emg", "resp", "ref_meg", "syst", "chpi", "ias", "exci")


def read_samples(inst: Instance, picks: np.ndarray, what: str) -> np.ndarray:
    """Return a float64 copy of the picked channels, shape (epoch, channel, time)."""
    if isinstance(inst, mne.Evoked):
        if inst.kind != "average":
            raise ValueError(f"The Evoked given as {what} is a {inst.kind}. Pass an average.")
        samples = inst.data[np.newaxis, picks]
    else:
        samples = with_rejection_done(inst, what).get_data(picks, verbose="error")
    return as_real_samples(samples, what)


def as_real_samples(samples: np.ndarray, what: str) -> np.ndarray:
    """Return the samples as float64 that we own."""
    if np.iscomplexobj(samples):
        raise TypeError(
            f"The {what} are complex, as after apply_hilbert. Pass the real-valued signals, and "
            "take the phase or the envelope of the source estimates."
        )
    return np.require(samples, np.float64, ["C", "W", "O"])


def with_rejection_done(epochs: mne.BaseEpochs, what: str) -> mne.BaseEpochs:
    """Return the epochs less those that a pending rejection drops."""
    if not epochs.preload and len(epochs.events):
        epochs = epochs.copy()
        epochs.drop_bad(verbose="error")  # older MNE does not always return them
    if not len(epochs.events):
        reasons = Counter(reason for entry in epochs.drop_log for reason in entry)
        common = [reason for reason, _ in reasons.most_common() if reason != "IGNORED"]
        raise ValueError(
            f"The {what} have no epochs: all were dropped (reasons: {listing(common)}). See "
            "epochs.drop_bad().plot_drop_log(), then loosen reject or mark bad channels."
        )
    return epochs


def event_codes(inst: Instance) -> np.ndarray | None:
    """Return the event code of each epoch that :func:`read_samples` gives."""
    if isinstance(inst, mne.Evoked):
        return None
    return with_rejection_done(inst, "data").events[:, 2].astype(int)


def n_averaged(inst: Instance) -> float:
    """Return the number of trials behind each sample."""
    if not isinstance(inst, mne.Evoked):
        return 1.0
    return check_number("evoked.nave", inst.nave, 0, strict=True)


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
    if description.lower().startswith("bad"):
        return duration
    # The duration of an EEGLAB boundary is that of the data which were cut out.
    return 0.0 if is_join(description, duration) else None


def is_join(description: str, duration: float) -> bool:
    """Tell whether an annotation marks a break in time."""
    text = description.lower().partition("/")[0]
    return text in _JOINS or (
        text in ("bad boundary", "bad_boundary", "bad_acq_skip") and not duration
    )


def cut_raw(
    raw: mne.io.BaseRaw, spans: list[Span], length: float | None, order: int | None, what: str
) -> mne.Epochs:
    """Return epochs of ``length`` seconds that do not overlap, and that read from ``raw``."""
    sfreq, order = raw.info["sfreq"], order or _TYPICAL_ORDER
    good = [span for span in spans if span.is_good]
    sizes = np.array([span.stop - span.start for span in good], int)
    n_times = _choose_length(sizes, sfreq, order) if length is None else round(length * sfreq)
    if length is not None and n_times < order + 2:
        raise ValueError(
            f"epoch_length={length:g} s holds {n_times} samples, too few for order {order}. Use "
            f"at least {(order + 2) / sfreq:g} s, or lower the order."
        )
    total = spans[-1].stop - spans[0].start
    check_length(total, order)
    starts = [at for span in good for at in range(span.start, span.stop - n_times + 1, n_times)]
    if not starts:
        raise ValueError(
            f"The {what} have no good span of {n_times / sfreq:g} s: BAD_ annotations cover "
            f"{(total - sizes.sum()) / sfreq:g} of {total / sfreq:g} s, and the longest span "
            f"between them and the joins is {sizes.max(initial=0) / sfreq:g} s. Check "
            "raw.annotations, tmin and tmax, or lower epoch_length, which is in seconds."
        )
    logger.info(
        f"    Cut the {what} into {len(starts)} epochs of {n_times / sfreq:g} s: "
        f"{len(starts) * n_times / sfreq:g} of {total / sfreq:g} s, of which "
        f"{(total - sizes.sum()) / sfreq:g} s are marked BAD_"
    )
    events = np.array([[raw.first_samp + start, 0, 1] for start in starts])
    epochs = mne.Epochs(
        raw,
        events,
        tmin=0,
        tmax=(n_times - 1) / sfreq,
        baseline=None,
        proj=False,
        reject_by_annotation=False,
        verbose="error",
    )
    attach(None, epochs)  # a Raw has a record only if it was given the info of some epochs
    return epochs.set_annotations(None)


def record_cut(history: History, epochs: mne.BaseEpochs, spans: list[Span]) -> None:
    """Say in a history how :func:`cut_raw` cut a recording, which came right after its filters."""
    sfreq, history.time_locked, history.responses = epochs.info["sfreq"], False, {}
    bad = sum(span.stop - span.start for span in spans if not span.is_good) / sfreq
    count, seconds = len(epochs.events), len(epochs.times) / sfreq
    cut = make_step("cut", count=count, seconds=seconds, bad_seconds=bad or None)
    put_first(history, [cut], after=len(stated_filters(epochs.info)))


def _choose_length(sizes: np.ndarray, sfreq: float, order: int) -> int:
    least = _SAMPLES_PER_LAG * order
    lengths = np.maximum(np.round(np.multiply(EPOCH_LENGTHS, sfreq)).astype(int), least)
    kept = (sizes[:, np.newaxis] // lengths * lengths).sum(axis=0)
    return int(lengths[np.argmax(kept >= _ENOUGH_KEPT * kept.max()) if kept.any() else -1])


def read_spans(
    raw: mne.io.BaseRaw, picks: np.ndarray, spans: list[Span], names: list[str]
) -> list[np.ndarray]:
    """Return a float64 copy of each span, shape (channel, time). Good ones must be finite."""
    parts = []
    for span in spans:
        part = as_real_samples(raw.get_data(picks, span.start, span.stop, verbose="error"), "data")
        if span.is_good and (broken := ~np.isfinite(part)).any():
            channels = [names[index] for index in np.flatnonzero(broken.any(axis=1))]
            first = (span.start + broken.any(axis=0).argmax()) / raw.info["sfreq"]
            raise ValueError(
                f"The data hold non-finite values (NaN or infinity) in channels "
                f"{listing(channels)}, first at {first:g} s. Add the channels to info['bads'], or "
                "mark the spans as BAD_, as mne.preprocessing.annotate_nan does."
            )
        parts.append(part)
    return parts


def warn_of_bad_spans(inst: Instance | None, what: str, window: slice = slice(None)) -> None:
    """Warn of epochs whose ``window`` overlaps a ``BAD_`` span or a join between runs."""
    if not isinstance(inst, mne.BaseEpochs):
        return
    limits = inst.times[window][[0, -1]]
    # Rejection may yet drop them, but it reads all the data.
    if find_overlaps(inst, *limits) and (
        found := find_overlaps(with_rejection_done(inst, what), *limits)
    ):
        texts = sorted({text for texts in found.values() for text in texts})
        warn(
            f"Epochs {listing(list(found))} of the {what} overlap spans annotated as "
            f"{listing(texts)}, and are used as they are. Drop them, cut them with "
            "reject_by_annotation=True, or pass the Raw, whose BAD_ spans and joins are left out."
        )


def read_signals(
    inst: mne.BaseEpochs | mne.io.BaseRaw, order: int
) -> tuple[np.ndarray, list[str], np.ndarray | None]:
    """Return the good signals (epoch, channel, time), their names, and each epoch's event code."""
    is_auxiliary = np.isin(inst.info.get_channel_types(), _NOT_SIGNALS)
    picks = np.flatnonzero(~(np.isin(inst.ch_names, inst.info["bads"]) | is_auxiliary))
    if not len(picks):
        raise ValueError("All channels are bad or auxiliary. Pass inst.get_data(picks) and sfreq.")
    names = [inst.ch_names[pick] for pick in picks]
    if isinstance(inst, mne.io.BaseRaw):
        # Epochs would apply the projectors again, and on picked channels those are other ones.
        epochs = cut_raw(inst, find_spans(inst), None, order, "data")
        starts, length = epochs.events[:, 0] - inst.first_samp, len(epochs.times)
        return np.array([inst.get_data(picks, at, at + length) for at in starts]), names, None
    return read_samples(inst, picks, "data"), names, event_codes(inst)
