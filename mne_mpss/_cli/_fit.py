"""``mne-mpss fit``."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from .._analysis import REPORT, FileNames, Options, OutputFolder, analyse
from ..io import load
from ..priors import WHOLE_CORTEX
from ..report import Context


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
