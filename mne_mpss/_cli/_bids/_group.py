"""The group level: test each cohort's connectomes and focal links, and write its report."""

from argparse import Namespace
from pathlib import Path

from ..._warn import warn
from ...report import Context, add_effects, add_group, new_report
from ...study import describe
from .._fit import save_report
from .._log import RunLog, run_log
from .._output import OutputFolder
from ._cohort import ALL, LEAST, Cohort, column_name, find_cohorts, read_traits
from ._derivatives import Record
from ._fitted_with import read_records, shared_methods
from ._group_connectomes import Traits, compare_cohort
from ._group_links import Pooled, pool_links
from ._layout import Fit

_OPTIONS = ("alpha", "parc", "labels", "compare", "compare_groups", "covariates", "seed")


def run_group(fits: list[Fit], args: Namespace) -> None:
    """Test each cohort. One that fails does not stop the others, and its error is raised last."""
    if sum(map(bool, (args.compare, args.compare_tasks, args.compare_sessions))) > 1:
        raise ValueError("Give only one of --compare, --compare-tasks and --compare-sessions.")
    if args.compare is not None and len(set(args.compare)) < 2:
        raise ValueError("--compare needs two different events.")
    cohorts, errors = find_cohorts(fits, args), []
    if (most := max(len(cohort.fits) for cohort in cohorts)) < LEAST:
        which = "with both sides fitted" if cohorts[0].compared else "of one session and task"
        raise ValueError(
            f"A group test needs at least three subjects {which}, and {args.out} holds {most}. "
            "Run the participant level first."
        )
    for cohort in cohorts:
        if len(cohort.fits) < LEAST:
            warn(f"{cohort.name} is left out: only {len(cohort.fits)} subjects are fitted.")
            continue
        try:
            with run_log() as log:
                _run(cohort, args, log)
        except (ValueError, FileExistsError) as error:
            errors.append(error)
            if len(cohorts) > 1:
                warn(f"{cohort.name} failed. {error}")
    if errors:
        raise errors[0]


def _run(cohort: Cohort, args: Namespace, log: RunLog) -> None:
    records, traits = read_records(cohort, args), read_traits(args, cohort)
    groups, files = _groups(traits, args), _files(cohort)
    record = Record(args.out / f"{cohort.name}.json", {key: getattr(args, key) for key in _OPTIONS})
    inputs = describe({**files, "groups": groups, "covariates": args.covariates and traits})
    report = f"{cohort.name}_report.html"
    tables = [path.name for path in args.out.glob(f"{cohort.name}_*.csv")]
    if not args.overwrite and record.is_current(inputs, [report]) and tables:
        print(f"{args.out / report} is up to date.")
        return
    names = [report, record.path.name, *tables]
    output = OutputFolder(args.out, names, args.overwrite or record.path.exists())
    output.check()

    tested = compare_cohort(cohort, traits, args)
    cohort.warn_of_missing()
    prior = next(iter(records.values()))["Options"]["prior"]
    pooled, of_links = None, RunLog(cautions=log.cautions if tested is None else [])
    if prior != "uniform" and cohort.compared is None:
        pooled = _links(cohort, prior, groups, args, of_links, is_needed=tested is None)
    if tested is None and pooled is None:
        why = max(reasons := list(cohort.left_out.values()), key=reasons.count)
        raise ValueError(f"Fewer than three subjects are left to test in {cohort.name}: {why}.")

    page = new_report(f"MPSS {cohort.name.replace('_', ' ')}")
    if tested is not None:
        used = [each for (person, _), each in records.items() if person not in cohort.left_out]
        context = Context(cautions=log.cautions, methods=shared_methods(used))
        add_effects(page, list(tested.effects.values()), tested.means(), context, cohort.left_out)
    if pooled is not None:
        prefix = "Links among nodes: " * (tested is not None)
        add_group(page, pooled.links, list(pooled.differences.values()), of_links, prefix)
    log.choices += of_links.choices
    with output.writing() as folder:
        save_report(page, folder / report)
        for results in (tested, pooled):
            if results is not None:
                results.write(folder, cohort.name)
        sources = [f"bids::{path.relative_to(args.out).as_posix()}" for path in files.values()]
        record.write(folder, inputs, log, sources)
    printed = [*(tested.effects.values() if tested else ()), *filter(None, [pooled])]
    print(*printed, f"Start with {args.out / report}.", sep="\n")


def _links(
    cohort: Cohort,
    prior: str,
    groups: dict[str, list[str]] | None,
    args: Namespace,
    log: RunLog,
    is_needed: bool,
) -> Pooled | None:
    """Test the links among nodes, whose failure must not cost the results of the connectomes."""
    if args.covariates:
        if is_needed:
            return None
        warn("The links among nodes are not compared: their test cannot hold covariates fixed.")
    models = {name: cohort.path(fits[ALL], "model") for name, fits in cohort.fits.items()}
    compared = {} if args.covariates else {"conditions": args.compare, "groups": groups}
    try:
        return pool_links(models, prior, compared, args, log)
    except ValueError as refusal:
        if is_needed:
            raise
        warn(f"The links among nodes were not tested. {refusal}")
        return None


def _groups(traits: Traits, args: Namespace) -> dict[str, list[str]] | None:
    if args.compare_groups is None:
        return None
    levels = {name: str(row[column_name(args.compare_groups)]) for name, row in traits.items()}
    return {
        group: [name for name in levels if levels[name] == group]
        for group in sorted(set(levels.values()))
    }


def _files(cohort: Cohort) -> dict[str, Path]:
    """Return the models and the connectomes, under the names by which the record knows them."""
    files = {}
    for name, fits in cohort.fits.items():
        for fit in fits.values():
            files[fit.stem if cohort.compared else name] = cohort.path(fit, "model")
            if (path := cohort.path(fit, "connectome")).exists():
                files[path.name] = path
    return files
