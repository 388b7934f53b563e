"""``mne-mpss fit`` and ``mne-mpss bids``."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from .._analysis import REPORT, FileNames, Options, OutputFolder, analyse
from ..bids import run_group, run_participants
from ..io import load
from ..priors import WHOLE_CORTEX
from ..report import Context

_OF_THE_COMMAND = ("command", "level", "bids_dir", "out", "quiet", "traceback", "ignored")


def run_fit(args: Namespace, log: Context) -> None:
    """Read the inputs, fit them, and write the results."""
    options = Options(**{field.name: getattr(args, field.name) for field in fields(Options)})
    if options.compare is not None and options.prior in WHOLE_CORTEX:
        raise ValueError("--compare needs link tests, and so --prior focal or --prior labels.")
    names = FileNames()
    output = OutputFolder(args.out, names.all(), options.overwrite)
    output.check()
    runs: list[Path] = args.runs
    results = analyse(load(runs, options), runs[0].name, options, log)
    with output.writing() as folder:
        results.write(folder, names)
    advice = f" Start with {REPORT}." * options.report
    print(results, f"The results are in {args.out}.{advice}", sep="\n")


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
