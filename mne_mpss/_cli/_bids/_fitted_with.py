"""How a cohort was fitted, by the records of its participant level."""

import json
import re
from argparse import Namespace
from collections import defaultdict
from typing import Any

from ..._warn import warn
from ...study import describe
from .._parser import make_parser
from ._cohort import Cohort
from ._derivatives import FILE_FLAGS, record_path
from ._recording import read_json

ATLAS = "aparc"
_OF_THE_TESTS = ("alpha", "seed")
_OF_A_TASK = ("condition", "compare", "tmin", "tmax", "epoch_length")
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?!\w)")

Records = dict[tuple[str, str], dict[str, Any]]  # by person and side


def read_records(cohort: Cohort, args: Namespace) -> Records:
    """Return the records, once all agree with each other and with the flags of this call."""
    records = {
        (person, side): read_json(record_path(cohort.out, fit))
        for person, fits in cohort.fits.items()
        for side, fit in fits.items()
    }
    first = next(iter(records))
    for (person, side), record in records.items():
        for other, exempt in (((first[0], side), ()), (first, _OF_A_TASK)):
            own, theirs = record["Options"], records[other]["Options"]
            free = (*exempt, *_OF_THE_TESTS, "parc", "bads")
            if odd := [key for key in own if key not in free and own[key] != theirs.get(key)]:
                names = (cohort.fits[who][which].stem for who, which in (other, (person, side)))
                raise ValueError(
                    f"{' and '.join(names)} were fitted with different {_flag(odd[0])}. Fit all "
                    "subjects alike, with --overwrite."
                )
    _check_flags(list(records.values()), args)
    return records


def _check_flags(records: list[dict[str, Any]], args: Namespace) -> None:
    """Refuse a flag of the participant level that the fits did not have: it would do nothing."""
    defaults = vars(make_parser().parse_args(["bids", "raw", "out", "group"]))
    given = [name for name, value in defaults.items() if getattr(args, name) != value]
    for name in given:
        if name in FILE_FLAGS:
            is_met = any(record["Inputs"].get(name) is not None for record in records)
        elif name in records[0]["Options"] and name not in (*_OF_THE_TESTS, "compare", "parc"):
            value = json.loads(describe({name: getattr(args, name)}))[name]
            is_met = any(record["Options"].get(name) == value for record in records)
        else:
            continue
        if not is_met:
            raise ValueError(
                f"The subjects were not fitted with this {_flag(name)}, and the group level fits "
                "nothing. Drop it, or run the participant level with it and --overwrite."
            )
    if args.parc not in (None, atlas := records[0]["Options"].get("parc") or ATLAS):
        warn(f"--parc pools the focal nodes. The connectomes keep their own atlas, {atlas}.")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def shared_methods(records: list[dict[str, Any]]) -> list[str]:
    """Merge the recordings' steps: numbers become ranges, and a step of only some says so."""
    numbers = defaultdict(list)
    for record in records:
        for sentence in record.get("Methods", ()):
            step = re.sub(r": .*", ".", sentence)  # what follows a colon is one person's list
            numbers[tuple(_NUMBER.split(step))].append(_NUMBER.findall(step))
    sentences = []
    for words, rows in numbers.items():
        ends = ((min(each, key=float), max(each, key=float)) for each in zip(*rows, strict=True))
        ranges = [low if low == high else f"{low}–{high}" for low, high in ends]
        text = "".join(map("".join, zip(words, [*ranges, ""], strict=True)))
        if len(rows) < len(records):
            text = f"In {len(rows)} of {len(records)} recordings, {text[0].lower()}{text[1:]}"
        sentences.append(text)
    return sentences
