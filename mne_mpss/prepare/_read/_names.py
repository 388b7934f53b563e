"""Match channel names that are spelled differently in two objects."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._utils.checks import listing

_CTF_SERIAL_NUMBER = re.compile(r"(?<=^m[lrz][a-z]\d\d)-\d+$|(?<=\d)-\d{3,}$")


def plain_name(name: str) -> str:
    """Return a name without case, spaces, padding dots or a CTF serial number."""
    return _CTF_SERIAL_NUMBER.sub("", "".join(name.split()).rstrip(".").casefold())


def match_names(names: Sequence[str], others: Sequence[str], sides: tuple[str, str]) -> np.ndarray:
    """Return the index in ``others`` of each name, or -1. Exact matches come first."""
    exact = {name: index for index, name in enumerate(others)}
    if len(exact) < len(others):
        repeated = sorted({name for index, name in enumerate(others) if exact[name] != index})
        raise ValueError(
            f"Channels {listing(repeated)} occur twice in the {sides[1]}. Give each its own name."
        )
    found = np.array([exact.get(name, -1) for name in names], int)
    ours, theirs = _unmatched(names, others), _unmatched(others, names)
    for key in sorted(ours.keys() & theirs.keys()):
        if len(ours[key]) > 1 or len(theirs[key]) > 1:
            raise ValueError(
                f"Channel names are ambiguous: {listing([names[i] for i in ours[key]])} in the "
                f"{sides[0]} could be {listing([others[i] for i in theirs[key]])} in the "
                f"{sides[1]}. Make them agree with rename_channels."
            )
        found[ours[key][0]] = theirs[key][0]
    return found


def _unmatched(names: Sequence[str], others: Sequence[str]) -> dict[str, list[int]]:
    taken = set(others)
    groups = defaultdict(list)
    for index, name in enumerate(names):
        if name not in taken:
            groups[plain_name(name)].append(index)
    return groups
