"""``mne-mpss fit`` and ``mne-mpss bids``."""

from argparse import Namespace
from pathlib import Path

from .._pipeline.analyse import REPORT, FileNames, analyse, check_complete
from .._pipeline.inputs import Options
from .._pipeline.output import OutputFolder
from .._utils.messages import without_folders
from .._utils.options import with_flags
from ..bids._group import run_group
from ..bids._participant import run_participants
from ..io._read import load
from ..report._page import Context
from ..study._records import new_record
from ._main import given_options


def run_fit(args: Namespace, log: Context) -> None:
    """Read the inputs, fit them, and write the results."""
    options = Options(**given_options(args))
    names, runs = FileNames(), [path.absolute() for path in args.runs]
    output = OutputFolder(
        args.out, "fit-mpss.json", options.may_write(names), options.overwrite, names.all()
    )
    output.check()
    results = analyse(load(runs, options), runs[0].name, options, log)
    with output.writing(new_record()) as folder:
        results.write(folder, names)
    advice = f" Start with {REPORT}." if results.report is not None else ""
    print(results, f"The results are in {shown(args.out)}.{advice}", sep="\n")
    check_complete(results.lacking)


def run_bids(args: Namespace, _: Context) -> None:
    """Run one level, and print what came of it."""
    if args.level == "group":
        print(*run_group(args.bids_dir, args.out, **given_options(args)).values(), sep="\n")
        return
    study = run_participants(args.bids_dir, args.out, **given_options(args))
    errors = {
        name: with_flags(without_folders(trace.partition("\n\nTraceback")[0]))
        for name, trace in study.failed.items()
    }
    for name, error in (study.failed if args.traceback else errors).items():
        print(f"{name} failed. {error}")
    total = len(study.paths) + len(errors)
    print(f"{len(study.paths)} of {total} fits are in {shown(args.out)}.")
    if errors:
        raise RuntimeError(
            f"{len(errors)} of {total} fits failed: {', '.join(errors)}. The same command repeats "
            "only those. {}: {}".format(*next(iter(errors.items())))
        )


def shown(out: Path) -> str:
    """Name the output folder for the log, which is often kept and shared with the results."""
    return str(out if len(out.parts) < 2 else Path("…", out.name))
