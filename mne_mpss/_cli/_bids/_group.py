"""The group level: for each session and task, the links that subjects share and that differ."""

from argparse import Namespace
from collections import defaultdict
from pathlib import Path

import mne

from ..._reading import read_lagged_connectivity
from ..._tables import read_table
from ..._warn import warn
from ...report import add_group, new_report
from ...study import compare_group_links, describe, find_group_links
from ...template import ACCURACY, SUBJECT
from .._fit import save_report
from .._log import RunLog, run_log
from .._output import OutputFolder
from .._read import read_labels
from ._derivatives import Record, file_names, record_path
from ._layout import Fit, find_subjects_dir
from ._recording import read_json

_ATLAS = "aparc"
_LEAST = 3  # subjects
_OPTIONS = ("alpha", "parc", "labels", "compare", "compare_groups", "seed")
_NOT_OF_THE_MODEL = ("alpha", "seed", "parc")


def run_group(fits: list[Fit], args: Namespace) -> None:
    """Test each set of subjects that share a session and a task."""
    sets: dict[str, list[Fit]] = defaultdict(list)
    for fit in fits:
        sets["group_" + fit.name.partition("_")[2]].append(fit)
    n_fitted = {name: len(_models(members, args.out)) for name, members in sets.items()}
    if max(n_fitted.values()) < _LEAST:
        raise ValueError(
            f"A group test needs at least three subjects of one session and task, and {args.out} "
            f"holds {max(n_fitted.values())}. Run the participant level first."
        )
    for name, members in sets.items():
        if n_fitted[name] < _LEAST:
            warn(f"{name} is left out: it has {n_fitted[name]} fitted subjects, and needs three.")
            continue
        with run_log() as log:
            _test(name, members, args, log)


def _models(fits: list[Fit], out: Path) -> dict[str, Path]:
    paths = {f"sub-{fit.subject}": out / fit.folder / file_names(fit).model for fit in fits}
    return {subject: path for subject, path in paths.items() if path.exists()}


def _test(name: str, fits: list[Fit], args: Namespace, log: RunLog) -> None:
    models = _models(fits, args.out)
    if missing := [f"sub-{fit.subject}" for fit in fits if f"sub-{fit.subject}" not in models]:
        warn(f"Left out, since they have no fit: {', '.join(missing)}.")
    fitted_with = _shared_options([fit for fit in fits if f"sub-{fit.subject}" in models], args.out)
    if fitted_with["prior"] == "uniform":
        raise ValueError(
            "The subjects were fitted under the uniform prior, which has no link tests. Run the "
            "participant level with --prior focal."
        )
    groups = None if args.compare_groups is None else _groups(args, list(models))
    record = Record(args.out / f"{name}.json", {key: getattr(args, key) for key in _OPTIONS})
    inputs = describe({**models, "groups": groups})
    report, table = f"{name}_report.html", f"{name}_links.csv"
    changes = {kind: f"{name}_desc-{kind}_differences.csv" for kind in ("conditions", "groups")}
    if not args.overwrite and record.is_current(inputs, [report, table]):
        print(f"{args.out / report} is up to date.")
        return
    names = [report, table, *changes.values(), record.path.name]
    output = OutputFolder(args.out, names, args.overwrite or record.path.exists())
    output.check()

    log.methods.append(
        f"Each subject was fitted with the {fitted_with['prior']} prior in a multiple penalised "
        "state-space model (Sanchez-Bornot et al., 2024), as its own report describes."
    )
    labels = None if fitted_with["prior"] == "labels" else _pooling(models, args, log)
    shared = {"alpha": args.alpha, "n_jobs": args.n_jobs}
    differences = {}
    for kind, sides in (("conditions", args.compare), ("groups", groups)):
        if sides is not None:
            differences[kind] = compare_group_links(
                models, labels, **{kind: sides}, rng=args.seed, **shared
            )
    links = find_group_links(models, labels, **shared)
    page = new_report(f"MPSS {name.replace('_', ' ')}")
    add_group(page, links, list(differences.values()), log)
    with output.writing() as folder:
        save_report(page, folder / report)
        links.to_csv(folder / table)
        for kind, result in differences.items():
            result.to_csv(folder / changes[kind])
        sources = [f"bids::{path.relative_to(args.out).as_posix()}" for path in models.values()]
        record.write(folder, inputs, log, sources)
    print(links, *differences.values(), f"Start with {args.out / report}.", sep="\n")


def _shared_options(fits: list[Fit], out: Path) -> dict[str, object]:
    first, *others = (read_json(record_path(out, fit))["Options"] for fit in fits)
    for fit, options in zip(fits[1:], others, strict=True):
        differing = [key for key in first if first[key] != options.get(key)]
        if differing := [key for key in differing if key not in (*_NOT_OF_THE_MODEL, "bads")]:
            raise ValueError(
                f"sub-{fits[0].subject} and sub-{fit.subject} were fitted with different "
                f"--{differing[0].replace('_', '-')}. Fit all subjects alike, with --overwrite."
            )
    return first


def _pooling(
    models: dict[str, Path], args: Namespace, log: RunLog
) -> dict[str, list[mne.Label]] | str:
    """Return each subject's atlas if there is one on disk, or else "position"."""
    folder = args.subjects_dir or find_subjects_dir(args.bids_dir)
    heads = {name: read_lagged_connectivity(path)._cortex.subject for name, path in models.items()}
    if SUBJECT in heads.values():
        n_templates = list(heads.values()).count(SUBJECT)
        log.step(f"{n_templates} of {len(heads)} subjects were fitted in the template. {ACCURACY}")
    if args.parc is not None or folder is not None:
        parc = args.parc or _ATLAS
        try:
            atlases = {head: read_labels(head, parc, None, folder) for head in set(heads.values())}
        except (OSError, ValueError):
            if args.parc is not None:
                raise
        else:
            log.step(f"Each node counted for the region of the atlas {parc} that held its peak.")
            return {name: atlases[head] for name, head in heads.items()}
    log.step(
        "With no atlas on disk, nodes were pooled by position: a region is a cluster of "
        "nodes from two or more subjects, on average within 4 cm of each other. It is named by "
        "its centre in the template (mm, MNI305)."
    )
    return "position"


def _groups(args: Namespace, subjects: list[str]) -> dict[str, list[str]]:
    path, column = (
        args.bids_dir / "participants.tsv",
        "_".join(args.compare_groups.casefold().split()),
    )
    table = read_table(path, ("participant_id", column))
    groups = defaultdict(list)
    for label, group in zip(table.columns["participant_id"], table.columns[column], strict=True):
        if group and (subject := f"sub-{label.removeprefix('sub-')}") in subjects:
            groups[group].append(subject)
    if len(groups) != 2:
        raise ValueError(
            f"--compare-groups needs two groups, and the column {column} of {path} has "
            f"{', '.join(map(repr, groups)) or 'none'}. Choose two with --participant-label."
        )
    if ungrouped := sorted(set(subjects).difference(*groups.values())):
        warn(f"Not compared, since {path.name} gives them no {column}: {', '.join(ungrouped)}.")
    return dict(sorted(groups.items()))
