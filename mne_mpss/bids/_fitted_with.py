"""How a cohort was fitted, by the records of its participant level."""

from .._utils.warn import warn
from ..study import Record, mismatch, new_record
from ._cohort import Cohort
from ._derivatives import record_path
from ._options import FILE_FLAGS, BidsOptions
from ._read import read_json

ATLAS = "aparc"
_OF_THE_TESTS = ("alpha", "seed")
_OF_A_TASK = ("condition", "compare", "tmin", "tmax", "epoch_length")

Records = dict[tuple[str, str], Record]  # by person and side


def read_records(cohort: Cohort, args: BidsOptions) -> Records:
    """Return the records, once all agree with each other and with the flags of this call."""
    records = {
        (person, side): read_json(record_path(cohort.out, fit))
        for person, fits in cohort.fits.items()
        for side, fit in fits.items()
    }
    for (person, side), record in records.items():
        if why := mismatch(record, new_record()):
            raise ValueError(
                f"The fit of {cohort.fits[person][side].stem} {why}. Repeat the participant level "
                "with `overwrite=True`."
            )
    first = next(iter(records))
    for (person, side), record in records.items():
        for other, exempt in (((first[0], side), ()), (first, _OF_A_TASK)):
            own, theirs = record["Options"], records[other]["Options"]
            free = (*exempt, *_OF_THE_TESTS, "parc", "bads")
            if odd := [
                key for key in own | theirs if key not in free and own.get(key) != theirs.get(key)
            ]:
                names = (cohort.fits[who][which].stem for who, which in (other, (person, side)))
                raise ValueError(
                    f"{' and '.join(names)} were fitted with different `{odd[0]}`. Fit all "
                    "subjects alike, with `overwrite=True`."
                )
    _check_flags(list(records.values()), args)
    return records


def _check_flags(records: list[Record], args: BidsOptions) -> None:
    """Refuse a flag of the participant level that the fits did not have: it would do nothing."""
    asked = new_record(args.recorded())["Options"]
    defaults = new_record(BidsOptions(bids_dir=args.bids_dir, out=args.out).recorded())["Options"]
    given = [name for name in asked if asked[name] != defaults[name]]
    for name in [*given, *(name for name in FILE_FLAGS if getattr(args, name) is not None)]:
        if name in FILE_FLAGS:
            is_met = any(record["Inputs"].get(name) is not None for record in records)
        elif name not in (*_OF_THE_TESTS, "compare", "parc"):
            is_met = any(record["Options"].get(name) == asked[name] for record in records)
        else:
            continue
        if not is_met:
            raise ValueError(
                f"The subjects were not fitted with this `{name}`, and the group level fits "
                "nothing. Drop it, or run the participant level with it and `overwrite=True`."
            )
    if args.parc not in (None, atlas := records[0]["Options"].get("parc") or ATLAS):
        warn(f"{args.parc} pools the focal nodes. The connectomes keep their own atlas, {atlas}.")
