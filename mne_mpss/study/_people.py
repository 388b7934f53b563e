"""The connectomes of a group, each cut down to its values, and whether they can be compared."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.wording import Step
from ..connectome._measured import Measured, signals_of
from ..connectome._measures import find_measure
from ..connectome._test import Term
from ..head._electrode_names import electrode_key
from ..model._connectivity import LaggedConnectivity, flow_of
from ..model._model import MPSS
from ..model._reading import read_measured
from ..prepare._history import steps_of
from ..stats._permutation import estimate, linear_test

_ALIKE = 0.75  # the least ratio of two counts or lengths that are taken as alike
_PERMUTATIONS = 2000


@dataclass(frozen=True, eq=False)
class Person:
    """One connectome's ``values`` by measure, as in a ``Sample``, and how it was made.

    ``like`` is a connectome with the same regions and bands, which many people share.
    ``recording`` is a digest that all conditions picked from one recording have in common, and
    ``epochs`` are those that its pieces come from.
    """

    values: dict[str, np.ndarray]
    like: Measured
    recording: bytes
    options: dict[str, object]
    sfreq: float | None
    piece_seconds: float
    epochs: np.ndarray
    ch_names: list[str]
    steps: list[Step]


Source: TypeAlias = Measured | MPSS | LaggedConnectivity | str | os.PathLike[str] | Person
Connectomes: TypeAlias = Iterable[Source] | Mapping[str, Source]


def has_names(given: object) -> bool:
    """Tell whether people come under names: in a dict, or in a pandas.Series with an index."""
    import pandas as pd

    if isinstance(given, pd.Series):
        return not isinstance(given.index, pd.RangeIndex)
    return isinstance(given, Mapping)


def named_members(given: Any) -> dict[str, Any]:
    """Return people by their names, or else by their places."""
    pairs = list(given.items() if has_names(given) else enumerate(given))
    names = [str(name) for name, _ in pairs]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"Several people are named {listing(twice)}. Give each a name of its own.")
    return {str(name): member for name, member in pairs}


def check_order(first: Iterable[object], second: Iterable[object], what: str) -> None:
    """Refuse lists that are taken in order, if their BIDS names show one person in two places."""
    a, b = (
        [
            re.findall(r"sub-[a-zA-Z0-9]+", Path(each).name)[:1]
            if isinstance(each, str | os.PathLike)
            else []
            for each in side
        ]
        for side in (first, second)
    )
    for own, other in zip(a, b, strict=True):
        if own and own != other and own in b:
            raise ValueError(
                f"{what} are taken in order, and their names do not match: {own[0]} has two "
                "different places. Sort both alike, or give a dict by name."
            )


def by_name(given: object, what: str, kinds: str) -> dict[str, object]:
    """Return the members of a dict or a list, by their keys or their places."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(
            f"{what} must be a list or a dict of {kinds}, one for each person, got "
            f"{type(given).__name__}."
        )
    members = named_members(given)
    if len(members) < 2:
        raise ValueError(f"A test over people needs several, and {what} has {len(members)}.")
    return members


def by_side(
    sides: Mapping[str, object], kinds: str, is_paired: bool
) -> list[tuple[str, str, object]]:
    """Return everyone's side, name and member. Paired sides come in the same order."""
    groups = [by_name(given, side, kinds) for side, given in sides.items()]
    if is_paired:
        a, b = groups
        is_named = [has_names(given) for given in sides.values()]
        if any(is_named) and not all(is_named):
            raise ValueError(
                "Only one side has names, so the people cannot be matched. Give two dicts by name, "
                "or two lists in the same order."
            )
        if all(is_named):
            if odd := sorted(set(a) ^ set(b)):
                raise ValueError(f"Only one side has {listing(odd)}. Give both the same people.")
            groups[1] = {name: b[name] for name in a}
        if len(a) != len(b):
            raise ValueError(
                "Paired lists must hold the same people in the same order, but have "
                f"{len(a)} and {len(b)}."
            )
        if not any(is_named):
            check_order(a.values(), b.values(), "Paired lists")
    named = zip(sides, groups, strict=True)
    return [(side, name, member) for side, group in named for name, member in group.items()]


class Reader:
    """Reads people one at a time, and keeps only one whole connectome of each kind."""

    def __init__(self, measures: Collection[str]) -> None:
        self._measures, self._kinds = measures, dict[object, Measured]()

    def read(self, source: object) -> Person:
        """Return the person of a connectome, or of its file."""
        if isinstance(source, Person):
            return source
        net = read_measured(source) if isinstance(source, str | os.PathLike) else source
        if isinstance(net, MPSS | LaggedConnectivity):
            net = flow_of(net.connectivity if isinstance(net, MPSS) else net)
        if not isinstance(net, Measured):
            raise TypeError(
                "Each person must be a Connectome, as make_connectome returns, a Timeline, a fit "
                f"of the whole cortex, or the path of a saved one, got {type(net).__name__}."
            )
        signals, measures = signals_of(net), [find_measure(net, name) for name in self._measures]
        measures += [each.confound for each in measures if each.confound]
        options: dict[str, object] = {
            "kind": type(net).__name__,
            "frequency_range": tuple(np.round(net.frequency_range, 2).tolist()),
            "remove_artefacts": net.cleaning.remove_artefacts,
            "undo_delays": net.cleaning.undo_delays,
            "order": getattr(net, "order", None),
            "window": getattr(net, "window", None),
        }
        if any(measure.is_of_pairs for measure in measures):
            is_former = not getattr(net, "revision", 1)
            options["version of mne-mpss"] = "0.3.0" if is_former else "a later one"
        for measure in measures:
            for axis, labels in measure.axes(net).items():
                first, *_, last = 2 * list(labels)
                options[f"{axis} axis"] = f"{len(labels)} from {first} to {last}"
        filters = signals.flow_filters.tobytes() + signals.power_filters.tobytes()
        return Person(
            values={measure.name: measure.of(net) for measure in dict.fromkeys(measures)},
            like=self._kinds.setdefault((*net.names, *net.bands.items(), repr(options)), net),
            recording=hashlib.sha256(filters).digest(),
            options=options,
            sfreq=net.sfreq,
            piece_seconds=signals.data.shape[2] / signals.sfreq,
            epochs=signals.epochs,
            ch_names=net.ch_names,
            steps=steps_of(net.history),
        )


def check_alike(names: Sequence[str], people: Sequence[Person]) -> list[str]:
    """Refuse people whose values mean different things. Warn of, and list, lesser differences."""
    first, like = names[0], people[0].like
    for name, person in zip(names, people, strict=True):
        if person.like.names != like.names:
            odd = sorted(set(like.names) ^ set(person.like.names))
            raise ValueError(
                f"{first} and {name} have different regions ({len(like.names)} and "
                f"{len(person.like.names)}; {listing(odd, 3) if odd else 'in another order'}). "
                "Make every connectome with the same atlas, or labels in the same order."
            )
        if _edges(person) != _edges(people[0]):
            raise ValueError(
                f"{first} and {name} have different bands: {_edges(people[0])} and "
                f"{_edges(person)}. Make every connectome with the same bands. The default ones "
                "end where a recording's filter or sampling rate does."
            )
        for option, value in people[0].options.items():
            if person.options[option] != value:
                raise ValueError(
                    f"{first} and {name} were made with other options: their {option} is {value} "
                    f"and {person.options[option]}. Filter all recordings alike, and make every "
                    "connectome with the same options."
                )
    notes = []
    traits: list[tuple[str, list[float], float]] = [
        ("sampling rates (Hz)", [person.sfreq or np.nan for person in people], 0.999),
        ("numbers of channels", [len(person.ch_names) for person in people], _ALIKE),
        ("lengths of epochs (s)", [person.piece_seconds for person in people], _ALIKE),
    ]
    for what, sizes, least in traits:
        known = sorted(pair for pair in zip(sizes, names, strict=True) if np.isfinite(pair[0]))
        if known and known[0][0] < least * known[-1][0]:
            notes.append(
                "The recordings have different {}, from {:.4g} in {} to {:.4g} in {}. ".format(
                    what, *known[0], *known[-1]
                )
                + "If that goes with what is tested, it can pass for an effect. Prepare all alike, "
                "or hold it fixed as a covariate."
            )
            warn(notes[-1])
    return notes


def check_lengths(log_pieces: np.ndarray, term: Term, alpha: float, title: str) -> list[str]:
    """Warn, and list the warning, if the amount of data goes with the term.

    A debiased measure has the same mean at any length, but its skewed spread differs.
    """
    found = estimate(log_pieces[:, np.newaxis], term.design, np.ones(len(log_pieces)))
    reach = abs(found.effect[0]) * (np.ptp(term.design[:, -1]) or 1)
    if reach < -np.log(_ALIKE) or found.interval(alpha).prod() <= 0:
        return []
    note = (
        f"The amount of data goes with what is tested ({term.contrast}), by a factor of "
        f"{np.exp(reach):.2g}. {title.capitalize()} then differs more often than alpha says. Make "
        "the connectomes of equally many epochs."
    )
    warn(note)
    return [note]


def check_sensors(people: Sequence[Person], is_paired: bool, term: Term, alpha: float) -> None:
    """Refuse if which channels people lack, or how many, goes with the term."""
    if term.design.shape[1] == 1 and not is_paired:
        return
    names = {electrode_key(name): name for person in people for name in person.ch_names}
    owns = [set(map(electrode_key, person.ch_names)) for person in people]
    has = np.array([[key in own for key in names] for own in owns], float)
    has = np.column_stack([has, has.sum(axis=1)])
    has = np.subtract(*np.split(has, 2)) if is_paired else has - has[0]
    if not len(unlike := np.flatnonzero(has.any(axis=0))):
        return
    draws = max(_PERMUTATIONS, int(10 / alpha)), np.random.default_rng(0)
    p_value = linear_test(has[:, unlike], term.design, np.ones(len(has)), *draws)[1]
    if p_value.min() <= alpha:
        ranked = unlike[np.argsort(p_value, kind="stable")]
        channels = np.array(list(names.values()))[ranked[ranked < len(names)]]
        raise ValueError(
            f"Which channels are bad, interpolated or missing goes with what is tested "
            f"({term.contrast}), and would pass for an effect: {listing(channels, 20)}. Mark those "
            "as bad in everyone and analyse them again, or hold the cause fixed as a covariate."
        )


def check_distinct(names: Sequence[str], people: Sequence[Person], is_paired: bool) -> None:
    """Refuse a recording that is there twice, unless as the two conditions of one pair."""
    seen: dict[bytes, int] = {}
    for index, person in enumerate(people):
        before = seen.setdefault(person.recording, index)
        if before == index:
            continue
        both = f"{names[before]} and {names[index]}"
        if np.array_equal(people[before].epochs, person.epochs):
            raise ValueError(f"{both} are the same recording, entered twice. Leave one out.")
        if not (is_paired and index - before == len(people) // 2):
            raise ValueError(
                f"{both} are conditions of the same recording, and would count as two people. "
                "Give each person's two conditions in the same place, with paired=True."
            )


def _edges(person: Person) -> str:
    bands = person.like.bands.items()
    return ", ".join(f"{name} {low:.4g}-{high:.4g} Hz" for name, (low, high) in bands)
