"""``mne-mpss fit``, and the fit of one recording that ``mne-mpss bids`` shares with it."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger

from .._apply import make_mpss, options_with_defaults
from .._checks import check_option
from .._model import MPSS
from .._tables import write_csv
from .._warn import warn
from ..links import LinkDifferences, Links, mni_columns
from ..priors import MAX_NODES
from ..report import Chapter, add_connectome, add_fit, links_or_reason, new_report, paragraphs
from ..solvers import SOLVERS, Penalties
from . import _read
from ._connectome import TABLES, Findings, connectome_or_reason
from ._inputs import Inputs, gather
from ._log import RunLog, storable
from ._output import OutputFolder

REPORT, LINKS, DIFFERENCES = "report.html", "links.csv", "differences.csv"
_PASSED_ON = (
    "order",
    "solver",
    "tmin",
    "tmax",
    "depth",
    "n_components",
    "max_iter",
    "tol",
    "n_jobs",
)
_PARTS = ("lh", "rh", "vl")  # the last is for a discrete source space


@dataclass(frozen=True)
class FileNames:
    """The names of a fit's files. The two estimates get endings such as ``-lh.stc``."""

    model: str = "fit-mpss.h5"
    mean: str = "fit"
    rms: str = "rms"
    links: str = LINKS
    differences: str = DIFFERENCES
    report: str = REPORT
    nodes: str = "nodes.csv"
    connectome: str = "connectome.h5"
    connectome_table: str = "connectome-{}.csv"

    def all(self) -> list[str]:
        """List every file that a fit may write."""
        estimates = [f"{stem}-{part}.stc" for stem in (self.mean, self.rms) for part in _PARTS]
        tables = [
            self.links,
            self.differences,
            self.nodes,
            *map(self.connectome_table.format, TABLES),
        ]
        return [self.model, *estimates, self.connectome, *tables, self.report]


@dataclass(frozen=True)
class Results:
    """A fit, its link tests or the reason for none, any comparison, and its report.

    The connectome, too, may be the reason why there is none.
    """

    model: MPSS
    links: Links | str
    differences: LinkDifferences | None
    report: mne.Report
    with_rms: bool
    connectome: Findings | str

    def write(self, folder: Path, names: FileNames) -> None:
        """Write every file."""
        self.model.save(folder / names.model)
        mean = self.model.get_estimates(average=True)
        mean.save(folder / names.mean, verbose="warning")
        if self.with_rms:
            rms = mean.mean()
            rms.data = self.model.connectivity.source_rms[:, None]
            rms.save(folder / names.rms, verbose="warning")
        save_report(self.report, folder / names.report)
        if isinstance(self.links, Links):
            self.links.to_csv(folder / names.links)
        if self.differences is not None:
            self.differences.to_csv(folder / names.differences)
        conn = self.model.connectivity
        if conn.regions and conn.mni is not None:
            nodes: dict[str, Iterable[object]] = {
                "name": conn.names,
                "region": conn.regions,
                "cluster": conn.clusters,
            }
            write_csv(folder / names.nodes, {**nodes, **mni_columns(conn.mni)})
        if isinstance(self.connectome, Findings):
            self.connectome.write(folder, names.connectome, names.connectome_table)


def save_report(report: mne.Report, path: Path) -> None:
    """Write the report."""
    report.save(path, open_browser=False, verbose="warning")


def run_fit(args: Namespace, log: RunLog) -> None:
    """Read the inputs, fit them, and write the results."""
    check_flags(args)
    names = FileNames()
    output = OutputFolder(args.out, names.all(), args.overwrite)
    output.check()
    what = args.recording.name
    results = analyse(
        gather(_read.read_recording(args.recording), what, args, log), what, args, log
    )
    with output.writing() as folder:
        results.write(folder, names)
    if isinstance(results.connectome, Findings):
        print(results.connectome)
    print(results.model)
    if isinstance(results.links, Links):
        print(results.links)
    if results.differences is not None:
        print(results.differences)
    print(f"The results are in {args.out}. Start with {REPORT}.")


def analyse(inputs: Inputs, what: str, args: Namespace, log: RunLog) -> Results:
    """Make the connectome, fit, test the links and draw the report."""
    found = connectome_or_reason(inputs, args)
    model = _fit(inputs, args)
    links = links_or_reason(model.connectivity, alpha=args.alpha, n_jobs=args.n_jobs, rng=args.seed)
    if isinstance(links, str) and model.prior != "uniform":
        warn(f"No {LINKS} is written. {links}")
    differences = None
    if args.compare is not None and isinstance(links, Links):
        a, b = args.compare
        try:
            differences = model.connectivity.compare_links(a, b, args.alpha, rng=args.seed)
        except ValueError as refusal:  # the fit is worth keeping all the same
            warn(f"No {DIFFERENCES} is written. {refusal}")
    logger.info("Drawing the report")
    report = new_report(storable(f"MPSS fit of {what}"))
    if isinstance(found, str):
        log.note(found)
        Chapter(report, tag="findings").html("No connectome", paragraphs(found))
    else:
        add_connectome(report, found.net, found.links, log)
    depth = (
        []
        if args.depth is None
        else [f"Sources were weighted for depth with the exponent {args.depth:g}."]
    )
    of_fit = replace(log, methods=[*log.methods, *depth])
    add_fit(report, model, links, of_fit, differences, "" if isinstance(found, str) else "Fit: ")
    return Results(model, links, differences, report, inputs.was_continuous, found)


def check_flags(args: Namespace) -> None:
    """Refuse what can be refused before any file is read."""
    if args.forward is not None and args.montage is not None:
        raise ValueError("--montage is for the template head. Drop it, or the forward.")
    if args.solver is not None:
        check_option("--solver", args.solver, SOLVERS)
    if None not in (args.highpass, args.lowpass) and args.highpass >= args.lowpass:
        raise ValueError("--highpass must be below --lowpass.")
    if args.prior == "labels" and args.parc is None:
        raise ValueError("--prior labels needs a parcellation, as in --parc aparc.")
    if args.labels is not None and args.prior != "labels":
        raise ValueError("--labels chooses the regions of --prior labels. Add that, or drop it.")
    if len(dict(args.bands or ())) < len(args.bands or ()):
        raise ValueError("--bands names a band twice. Give each its own name.")
    if args.compare is not None and args.prior == "uniform" and args.command == "fit":
        raise ValueError("--compare needs link tests, and so --prior focal or --prior labels.")
    options_with_defaults(_options(args) | {"prior": args.prior.replace("labels", "focal")})


def _options(args: Namespace) -> dict[str, Any]:
    """Collect the arguments of ``make_mpss`` that were given, so the others keep its defaults."""
    options = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    grid = args.penalties
    if grid is not None:
        is_point = all(len(values) == 1 for values in grid.values())
        point = {name: values[0] for name, values in grid.items()}
        options["penalties"] = Penalties(**point) if is_point else grid
    return options


def _fit(inputs: Inputs, args: Namespace) -> MPSS:
    labels = None
    if args.parc is not None and args.prior != "uniform":
        subject = inputs.forward["src"][0].get("subject_his_id")
        labels = _read.read_labels(subject, args.parc, args.labels, args.subjects_dir)
    if args.prior == "labels" and len(labels or ()) > MAX_NODES:
        raise ValueError(
            f"At most {MAX_NODES} regions can be fitted, not {len(labels or ())}. Choose some with "
            "--labels NAME NAME ..., or use --prior focal."
        )
    options = _options(args) | {"tmin": inputs.window_start(args.tmin)}
    model = make_mpss(
        inputs.inst,
        inputs.forward,
        inputs.noise_cov,
        prior=labels if args.prior == "labels" else args.prior,
        background=inputs.background,
        rng=args.seed,
        **options,
    )
    if args.prior == "focal" and labels is not None:
        return replace(model, connectivity=model.connectivity.with_names(labels))
    return model
