"""``mne-mpss bids``."""

from argparse import Namespace

from ..bids import run_group, run_participants
from ..report import Context

_OF_THE_COMMAND = ("command", "level", "bids_dir", "out", "quiet", "traceback", "ignored")


def run_bids(args: Namespace, _: Context) -> None:
    """Run one level, and print what came of it."""
    options = {name: value for name, value in vars(args).items() if name not in _OF_THE_COMMAND}
    if args.level == "group":
        print(*run_group(args.bids_dir, args.out, **options).values(), sep="\n")
        return
    study = run_participants(args.bids_dir, args.out, **options)
    errors = {name: trace.partition("\n\nTraceback")[0] for name, trace in study.failed.items()}
    for name, error in (study.failed if args.traceback else errors).items():
        print(f"{name} failed. {error}")
    total = len(study.paths) + len(errors)
    print(f"{len(study.paths)} of {total} fits are in {args.out}, each with a report.")
    if errors:
        raise RuntimeError(
            f"{len(errors)} of {total} fits failed: {', '.join(errors)}. The same command repeats "
            "only those. {}: {}".format(*next(iter(errors.items())))
        )
