"""Choose conditions among epochs and averages."""

from collections.abc import Iterable

import mne

from ._options import Reading


def tagged(condition: str, names: Iterable[str]) -> list[str]:
    """Return the names that a condition selects, as MNE does with its / tags."""
    return [name for name in names if set(condition.split("/")) <= set(name.split("/"))]


def pick_conditions(
    content: mne.BaseEpochs | list[mne.Evoked], options: Reading, what: str
) -> mne.BaseEpochs | mne.Evoked:
    """Return the epochs or the average to fit, from a file that is already cut."""
    refuse_filter(what, options)
    if options.epoch_length is not None or options.events:
        raise ValueError(
            f"{what} is already cut into epochs or averaged. Drop --epoch-length and --events; "
            "--tmin and --tmax choose a window."
        )
    if isinstance(content, list):
        if options.compare:
            raise ValueError(f"{what} holds averages. --compare needs the single epochs.")
        return _pick_average(content, options.conditions, what)
    for condition in options.conditions:
        if not codes_of(content, condition):
            names = ", ".join(map(repr, content.event_id))
            raise ValueError(f"{what} has no condition {condition!r}. It has {names}.")
    return content[list(options.conditions)] if options.conditions else content


def codes_of(epochs: mne.BaseEpochs, condition: str) -> list[int]:
    """Return the event codes that a name with / tags selects."""
    return [epochs.event_id[name] for name in tagged(condition, epochs.event_id)]


def refuse_filter(what: str, options: Reading) -> None:
    """Raise if a filter is asked for."""
    if options.highpass or options.lowpass or options.resample:
        raise ValueError(
            f"{what} is not continuous, and filtering short pieces distorts them. Drop --highpass, "
            "--lowpass and --resample, and filter before cutting epochs."
        )


def _pick_average(averages: list[mne.Evoked], conditions: tuple[str, ...], what: str) -> mne.Evoked:
    matches = [each for each in averages if not conditions or each.comment in conditions]
    if len(matches) != 1 or len(conditions) > 1:
        names = ", ".join(repr(each.comment) for each in averages)
        raise ValueError(f"{what} holds the averages {names}. Choose one with --condition NAME.")
    return matches[0]


def check_comparison(epochs: mne.BaseEpochs, conditions: list[str], what: str) -> None:
    """Raise unless both conditions have epochs of their own."""
    codes = [set(codes_of(epochs, name)) & set(epochs.events[:, 2]) for name in conditions]
    for name, present in zip(conditions, codes, strict=True):
        if not present:
            raise ValueError(f"No epoch of {name!r} is left in {what}, so it cannot be compared.")
    if codes[0] & codes[1]:
        raise ValueError(
            "Some epochs are both {!r} and {!r}. Compare conditions that share none.".format(
                *conditions
            )
        )
