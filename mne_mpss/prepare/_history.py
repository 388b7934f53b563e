"""The one record of what was done to a recording, from its file to a result."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from mne.utils import logger

# The part of the record that precedes a fit travels in info["description"], which MNE copies and
# saves with the data.
_MARK = "mne-mpss: "
_MOST_NAMED = 20
_CARRIED = ("steps", "notes", "left_out", "time_locked", "defaults")


@dataclass(eq=False)
class History:
    """What was done to the data. The log, the report and the methods are written from it.

    Printing gives all of it. It knows nothing of what you did to the data yourself, beyond the
    filters that their header states.

    Attributes
    ----------
    steps : list of str
        Filters, stretches left out, delays undone, noise and rank, in the words of a paper.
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

    steps: list[str] = field(default_factory=list)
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

    def describe(self) -> list[str]:
        """Return the sentences of a methods paragraph.

        Returns
        -------
        sentences : list of str
            The steps, and the channels that were left out.
        """
        names: dict[str, list[str]] = {}
        for name, why in self.left_out.items():
            names.setdefault(why, []).append(name)
        return [*self.steps, *(_left_out(why, each) for why, each in names.items())]

    def __repr__(self) -> str:
        return "\n".join(["<History>", *self.notes, *self.describe()])


def step(history: History, sentence: str) -> None:
    """Log and record something that was done."""
    _add(history.steps, sentence)


def note(history: History, *sentences: str) -> None:
    """Log and record a choice or a finding, which a methods paragraph does not need."""
    for sentence in sentences:
        _add(history.notes, sentence)


def leave_out(history: History, names: Iterable[str], why: str) -> None:
    """Log and record channels that are not used. An earlier reason stays."""
    if new := [str(name) for name in names if name not in history.left_out]:
        history.left_out |= dict.fromkeys(new, why)
        logger.info(_left_out(why, new))


def history_of(info: mne.Info) -> History:
    """Return the record that travels with some data, or else start one from their header."""
    carried = (info["description"] or "").rpartition(_MARK)
    if carried[1] and carried[2].endswith("}"):
        return History(**json.loads(carried[2]))
    return History(steps=stated_filters(info))


def attach(history: History, info: mne.Info) -> None:
    """Let the record travel with the data, after any description of their own."""
    own = (info["description"] or "").partition(_MARK)[0].rstrip()
    carried = {name: getattr(history, name) for name in _CARRIED}
    record = _MARK + json.dumps(carried, default=lambda number: number.item())  # NumPy's
    info["description"] = f"{own}\n{record}".lstrip()


def with_defaults(inst: object, **given: Any) -> dict[str, Any]:
    """Fill in the ``tmin``, ``tmax`` or ``rank`` that are None with those that the reader chose."""
    if not isinstance(inst, mne.BaseEpochs | mne.Evoked):
        return given
    defaults, (start, stop) = history_of(inst.info).defaults, inst.times[[0, -1]]
    # The data may have been cropped since, and a window of the caller's may lie elsewhere.
    start = start if given["tmin"] is None else given["tmin"]
    stop = stop if given["tmax"] is None else given["tmax"]
    usable = {key: at for key, at in defaults.items() if key == "rank" or start < at < stop}
    return {key: usable.get(key) if value is None else value for key, value in given.items()}


def stated_filters(info: mne.Info) -> list[str]:
    """Say which filters the header states."""
    high, low = info["highpass"], info["lowpass"]
    stated = [f"The data had been high-passed at {high:.3g} Hz."] if high else []
    if low < 0.999 * info["sfreq"] / 2:
        stated.append(f"The data had been low-passed at {low:.3g} Hz.")
    return stated


def storable(text: str) -> str:
    """Mend file names that are not in the system's encoding, which a report could not hold."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def _add(sentences: list[str], sentence: str) -> None:
    if (sentence := storable(sentence)) not in sentences:
        sentences.append(sentence)
        logger.info(sentence)


def _left_out(why: str, names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"Channels were left out ({why}): {', '.join(names[:_MOST_NAMED])}{more}."
