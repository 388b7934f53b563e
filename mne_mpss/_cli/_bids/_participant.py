"""The participant level: a fit and a report for each subject, session and task."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from ...connectivity import Links
from ...study import describe, run_subjects
from ...template import load_montage
from .._fit import analyse
from .._inputs import gather
from .._log import run_log
from .._output import OutputFolder
from ._derivatives import FILE_FLAGS, Record, describe_dataset, file_names, record_path
from ._layout import Fit, find_forward, list_forwards
from ._recording import input_files, read_electrodes, read_runs

# The flags that do not change a subject's result. Files are compared by their content.
_NOT_OPTIONS = (
    *FILE_FLAGS,
    *("command", "level", "bids_dir", "out", "participant_label", "session_label", "task"),
    *("compare_groups", "compare_tasks", "compare_sessions", "covariates"),
    *("subjects_dir", "dask", "n_jobs", "overwrite", "quiet", "traceback"),
)


def run_participants(fits: list[Fit], args: Namespace) -> None:
    """Fit what is not yet fitted. Raise at the end if a subject failed."""
    options = {name: value for name, value in vars(args).items() if name not in _NOT_OPTIONS}
    records = [Record(record_path(args.out, fit), options) for fit in fits]
    if args.montage is not None:
        path, is_pattern = Path(args.montage).expanduser().absolute(), "{subject}" in args.montage
        if not is_pattern:
            load_montage(args.montage)
        if is_pattern or path.is_file():
            args.montage = path
    if not args.overwrite:
        for record in records:
            record.check_options()
    OutputFolder(args.out, [], args.overwrite).check()
    describe_dataset(args.out, args.bids_dir)

    forwards = list_forwards(args.bids_dir)
    tasks = {
        fit.name: partial(_fit, fit, record, forwards, args)
        for fit, record in zip(fits, records, strict=True)
    }
    outcomes = run_subjects(tasks, args.n_jobs)
    failed = {name: outcome for name, outcome in outcomes.items() if outcome.error}
    for name, outcome in failed.items():
        print(f"{name} failed. {outcome.trace if args.traceback else outcome.error}")
    print(f"{len(fits) - len(failed)} of {len(fits)} fits are in {args.out}, each with a report.")
    if failed:
        name, outcome = next(iter(failed.items()))
        raise RuntimeError(
            f"{len(failed)} of {len(fits)} fits failed: {', '.join(failed)}. The same command "
            f"repeats only those. {name}: {outcome.error}"
        )


def _fit(fit: Fit, record: Record, forwards: list[Path], given: Namespace) -> str:
    args = Namespace(**vars(given) | {"n_jobs": 1})
    for name in FILE_FLAGS:
        if (value := getattr(args, name)) is not None:
            setattr(args, name, type(value)(str(value).replace("{subject}", fit.subject)))
    if args.forward is None and args.montage is None:
        args.forward = find_forward(fit, forwards)
    files = {path.relative_to(fit.root).as_posix(): path for path in input_files(fit)}
    inputs = describe(files | {name: getattr(args, name) for name in FILE_FLAGS})
    names = file_names(fit)
    if not args.overwrite and record.is_current(inputs, [names.model, names.report]):
        return "reused"
    may_replace = args.overwrite or record.path.exists()
    output = OutputFolder(record.path.parent, [*names.all(), record.path.name], may_replace)
    output.check()

    with run_log(f"{fit.name}: ") as log:
        log.note(f"The data are {', '.join(run.name for run in fit.runs)}.")
        cap = read_electrodes(fit, log) if args.forward is None and args.montage is None else None
        results = analyse(gather(read_runs(fit), fit.stem, args, log, cap), fit.stem, args, log)
        with output.writing() as folder:
            results.write(folder, names)
            sources = [f"bids:raw:{run.relative_to(fit.root).as_posix()}" for run in fit.runs]
            record.write(folder, inputs, log, sources)
    if not isinstance(results.links, Links):
        return "fitted"
    return f"fitted, {len(results.links.names)} nodes, {results.links.significant.sum()} links"
