"""The one record of what was done to a recording, from its file to a result."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import mne
import numpy as np

from .._utils.messages import say, storable
from .._utils.wording import Step, make_step, sentence

# The part of the record that precedes a fit travels in info["description"], which MNE copies and
# saves with the data.
_MARK = "mne-mpss: "
_MOST_NAMED = 20
_SAME = 0.9999  # the least ratio of two frequencies that differ only by a file's precision
_CARRIED = ("notes", "left_out", "time_locked", "defaults")
Cut: TypeAlias = mne.BaseEpochs | mne.Evoked


@dataclass(eq=False)
class History:
    """What was done to the data. The log, the report and the methods are written from it.

    Printing gives all of it. Of what you did to the data yourself, it knows what they show:
    high- and low-pass filters, the sampling rate, the window, the channels and the count of epochs.

    Attributes
    ----------
    notes : list of str
        Choices that were made for you, and what was noticed on the way.
    left_out : dict of str to str
        From each channel that was left out to the reason.
    time_locked : bool
        False if the epochs were cut at arbitrary times, so that their mean is no response.
    defaults : dict
        The ``tmin``, ``tmax`` and ``rank`` that :func:`mne_mpss.io.read_recording` chose.
    rank : int | None
        The number of independent directions that were analysed.
    positions : dict of str to array, shape (channel, 3)
        Of the sensors that were used, by type, in metres.
    lost_positions : dict of str to array, shape (3,)
        Of those left out, by name, where it is known.
    frequencies : array, shape (frequency,) | None
        In Hz.
    spectra : dict of str to array, shape (channel, frequency)
        The power spectral density of the sensors that were used, by type, in SI units.
    responses : dict of str to array, shape (channel, time)
        Their mean over epochs in the analysed window, likewise, if the epochs are time-locked.
    n_trials : int | None
        How many epochs were analysed, or had been averaged.
    """

    _steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    time_locked: bool = True
    defaults: dict[str, Any] = field(default_factory=dict)
    rank: int | None = None
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    lost_positions: dict[str, np.ndarray] = field(default_factory=dict)
    frequencies: np.ndarray | None = None
    spectra: dict[str, np.ndarray] = field(default_factory=dict)
    responses: dict[str, np.ndarray] = field(default_factory=dict)
    n_trials: int | None = None

    @property
    def steps(self) -> list[str]:
        """Filters, stretches left out, delays undone, noise and rank, in the words of a paper."""
        return [storable(sentence(each)) for each in self._steps]

    def describe(self) -> list[str]:
        """Return the sentences of a methods paragraph.

        Returns
        -------
        sentences : list of str
            The steps, and the channels that were left out.
        """
        return [storable(sentence(each)) for each in steps_of(self)]

    def __repr__(self) -> str:
        return "\n".join(["<History>", *self.notes, *self.describe()])


def steps_of(history: History) -> list[Step]:
    """Return the steps as data, with the channels that were left out."""
    names: dict[str, list[str]] = {}
    for name, why in history.left_out.items():
        names.setdefault(why, []).append(name)
    return [*history._steps, *(_left_out(why, each) for why, each in names.items())]


def step(history: History, kind: str, **values: float | str | None) -> None:
    """Log and record something that was done. ``_utils/wording.py`` has each kind's words."""
    add_steps(history, [make_step(kind, **values)])


def add_steps(history: History, steps: Iterable[Step]) -> None:
    """Log and record those of some steps that are new."""
    for each in steps:
        if each not in history._steps:
            history._steps.append(each)
            say(storable(sentence(each)))


def retract(history: History, kind: str) -> None:
    """Take back a step that has no values."""
    history._steps = [each for each in history._steps if each != make_step(kind)]


def note(history: History, *sentences: str) -> None:
    """Log and record a choice or a finding, which a methods paragraph does not need."""
    for text in map(storable, sentences):
        if text not in history.notes:
            history.notes.append(text)
            say(text)


def leave_out(history: History, names: Iterable[str], why: str) -> None:
    """Log and record channels that are not used. An earlier reason stays."""
    if new := [str(name) for name in names if name not in history.left_out]:
        history.left_out |= dict.fromkeys(new, why)
        say(sentence(_left_out(why, new)))


def history_of(inst: Cut) -> History:
    """Return the record that travels with some data, brought up to date, or else start one."""
    if not (carried := _carried(inst.info)):
        return History(stated_filters(inst.info))
    history = History(carried["steps"], **{name: carried[name] for name in _CARRIED})
    if then := carried.get("state"):  # 0.3.0 kept none
        history._steps += _changes(then, _state(inst))
        gone = [name for name in then["channels"] if name not in inst.ch_names]
        history.left_out = {name: "dropped or renamed" for name in gone} | history.left_out
    return history


def _carried(info: mne.Info) -> dict[str, Any]:
    _, mark, record = (info["description"] or "").rpartition(_MARK)
    return json.loads(record) if mark and record.endswith("}") else {}


def _state(inst: Cut) -> dict[str, Any]:
    """Return what some data show of the steps that made them."""
    info, is_average = inst.info, isinstance(inst, mne.Evoked)
    sensors = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    return {name: info[name] for name in ("highpass", "lowpass", "sfreq")} | {
        "window": inst.times[[0, -1]].tolist(),
        "is_average": is_average,
        "count": inst.nave if is_average else len(inst.events),
        "channels": [info.ch_names[pick] for pick in sensors],
    }


def _changes(then: dict[str, Any], now: dict[str, Any]) -> list[Step]:
    """Return the steps that lead from one state to another."""
    steps = []
    if now["highpass"] > then["highpass"] / _SAME:
        steps.append(make_step("later_highpass", hz=now["highpass"]))
    if now["lowpass"] < _SAME * min(then["lowpass"], now["sfreq"] / 2):
        steps.append(make_step("later_lowpass", hz=now["lowpass"]))
    slow, fast = sorted([then["sfreq"], now["sfreq"]])
    if is_resampled := slow < _SAME * fast:
        steps.append(make_step("resampled", before=then["sfreq"], after=now["sfreq"]))
    slack = (1.5 if is_resampled else 0.5) / slow
    (tmin, tmax), inwards = now["window"], np.subtract(now["window"], then["window"]) * [1, -1]
    if np.abs(inwards).max() > slack:
        kind = "cropped" if inwards.min() > -slack else "shifted"
        steps.append(make_step(kind, tmin=tmin, tmax=tmax))
    if now["is_average"]:
        if not then["is_average"]:
            steps.append(make_step("averaged", count=now["count"]))
    elif now["count"] != then["count"]:
        kind = "fewer_epochs" if now["count"] < then["count"] else "more_epochs"
        steps.append(make_step(kind, before=then["count"], count=now["count"]))
    return steps


def attach(history: History | None, inst: Cut) -> None:
    """Let a record, or none, travel with the data, after any description of their own."""
    description = (inst.info["description"] or "").partition(_MARK)[0].rstrip()
    if history is not None:
        carried = {name: getattr(history, name) for name in _CARRIED}
        carried |= {"steps": history._steps, "state": _state(inst)}
        description += f"\n{_MARK}{json.dumps(carried, default=lambda number: number.item())}"
    inst.info["description"] = description.lstrip() or None


def with_defaults(inst: object, **given: Any) -> dict[str, Any]:
    """Fill in the ``tmin``, ``tmax`` or ``rank`` that are None with those that the reader chose."""
    if not isinstance(inst, Cut):
        return given
    defaults, (start, stop) = _carried(inst.info).get("defaults", {}), inst.times[[0, -1]]
    # The data may have been cropped since, and a window of the caller's may lie elsewhere.
    start = start if given["tmin"] is None else given["tmin"]
    stop = stop if given["tmax"] is None else given["tmax"]
    usable = {key: at for key, at in defaults.items() if key == "rank" or start < at < stop}
    return {key: usable.get(key) if value is None else value for key, value in given.items()}


def stated_filters(info: mne.Info) -> list[Step]:
    """Return the filters that the header states."""
    high, low = info["highpass"], info["lowpass"]
    stated = [make_step("had_highpass", hz=high)] if high else []
    if low < 0.999 * info["sfreq"] / 2:
        stated.append(make_step("had_lowpass", hz=low))
    return stated


def put_first(history: History, steps: list[Step], after: int = 0) -> None:
    """Record steps that came before all but the first ``after`` of those already there."""
    history._steps[after:after] = steps


def _left_out(why: str, names: list[str]) -> Step:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return make_step("left_out", why=why, names=", ".join(names[:_MOST_NAMED]) + more)
