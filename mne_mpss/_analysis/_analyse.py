"""Make the connectome and the fit of one recording, and write them with their report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import mne
from mne.utils import logger

from .._utils.tables import write_csv
from .._utils.warn import warn
from ..io import Loaded
from ..links import LinkDifferences, Links, mni_columns
from ..model import MPSS, make_mpss
from ..prepare import storable
from ..priors import MAX_NODES, WHOLE_CORTEX
from ..report import (
    Chapter,
    Context,
    add_connectome,
    add_fit,
    add_recording,
    links_or_reason,
    new_report,
    paragraphs,
)
from ..viz import start_probe
from ._connectome import TABLES, Findings, connectome_or_reason
from ._inputs import Inputs, gather, read_labels
from ._options import Options

REPORT, LINKS, DIFFERENCES = "report.html", "links.csv", "differences.csv"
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
    report: mne.Report | None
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
        if self.report is not None:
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

    def __str__(self) -> str:
        parts = (self.connectome, self.model, self.links, self.differences)
        return "\n".join(str(part) for part in parts if not isinstance(part, str | None))


def save_report(report: mne.Report, path: Path) -> None:
    """Write the report."""
    report.save(path, open_browser=False, verbose="warning")


def analyse(data: Loaded, what: str, args: Options, log: Context) -> Results:
    """Make the connectome, fit, test the links and draw the report."""
    if args.report:
        start_probe()
    inputs = gather(data, args)
    found = connectome_or_reason(inputs, args)
    model = _fit(inputs, args)
    links = links_or_reason(model.connectivity, alpha=args.alpha, n_jobs=args.n_jobs, rng=args.seed)
    if isinstance(links, str) and model.prior not in WHOLE_CORTEX:
        warn(f"No {LINKS} is written. {links}")
    differences = None
    if args.compare is not None and isinstance(links, Links):
        a, b = args.compare
        try:
            differences = model.connectivity.compare_links(a, b, args.alpha, rng=args.seed)
        except ValueError as refusal:  # the fit is worth keeping all the same
            warn(f"No {DIFFERENCES} is written. {refusal}")
    if isinstance(found, str):
        logger.info(found)
    results = Results(model, links, differences, None, data.was_continuous, found)
    return replace(results, report=_report(results, what, log)) if args.report else results


def _report(results: Results, what: str, log: Context) -> mne.Report:
    logger.info("Drawing the report")
    model, found = results.model, results.connectome
    report = new_report(storable(f"MPSS fit of {what}"))
    if isinstance(found, str):
        Chapter(report, tag="findings").html("No connectome", paragraphs(found))
    else:
        add_connectome(report, found.net, found.links, log)
    add_recording(report, model.history, None if isinstance(found, str) else found.net.history)
    prefix = "" if isinstance(found, str) else "Fit: "
    add_fit(report, model, results.links, log, results.differences, prefix)
    return report


def _fit(inputs: Inputs, args: Options) -> MPSS:
    labels = None
    if args.parc is not None and args.prior not in WHOLE_CORTEX:
        subject = inputs.forward["src"][0].get("subject_his_id")
        labels = read_labels(subject, args.parc, args.labels, args.subjects_dir)
    if args.prior == "labels" and len(labels or ()) > MAX_NODES:
        raise ValueError(
            f"At most {MAX_NODES} regions can be fitted, not {len(labels or ())}. Choose some with "
            "--labels NAME NAME ..., or use --prior focal."
        )
    model = make_mpss(
        inputs.inst,
        inputs.forward,
        inputs.noise_cov,
        prior=labels if args.prior == "labels" else args.prior,
        background=inputs.background,
        **args.of_the_fit(),
    )
    if args.prior == "focal" and labels is not None:
        return replace(model, connectivity=model.connectivity.with_names(labels))
    return model
