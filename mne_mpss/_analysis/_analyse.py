"""Make the connectome and the fit of one recording, and write them with their report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

from .._utils.tables import write_csv
from .._utils.warn import warn
from ..connectivity import LaggedConnectivity, response_peaks, with_atlas
from ..io import Loaded
from ..links import LinkDifferences, Links, mni_columns
from ..model import MPSS, make_mpss
from ..prepare import storable
from ..priors import MAX_NODES, WHOLE_CORTEX
from ..report import (
    Context,
    add_connectome,
    add_fit,
    add_recording,
    links_or_reason,
    new_report,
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
        if self.model.connectivity.names:
            write_csv(folder / names.nodes, _node_table(self.model.connectivity))
        if isinstance(self.connectome, Findings):
            self.connectome.write(folder, names.connectome, names.connectome_table)

    def __str__(self) -> str:
        parts = (self.connectome, self.model, self.links, self.differences)
        return "\n".join(str(part) for part in parts if not isinstance(part, str | None))


def _node_table(conn: LaggedConnectivity) -> dict[str, Iterable[object]]:
    count, mni = len(conn.names), conn.mni
    columns: dict[str, Iterable[object]] = {
        "name": conn.names,
        "region": conn.regions or [""] * count,
        "cluster": conn.clusters,
        **mni_columns(np.full((count, 3), np.nan) if mni is None else mni),
    }
    if (peaks := response_peaks(conn)) is not None:
        columns |= {"latency_ms": 1e3 * conn.times[peaks[0]], "amplitude_nAm": 1e9 * peaks[1]}
    return columns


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
        log.absent.append(found)
        add_fit(report, model, results.links, log, results.differences)
        add_recording(report, model.history)
        return report
    parts = [
        partial(add_connectome, report, found.net, found.links, log),
        partial(add_fit, report, model, results.links, log, results.differences, "Fit: "),
    ]
    for add in parts if response_peaks(model.connectivity) is None else parts[::-1]:
        add()
    add_recording(report, model.history, found.net.history)
    return report


def _fit(inputs: Inputs, args: Options) -> MPSS:
    labels, subject = None, inputs.forward["src"][0].get("subject_his_id")
    if args.parc is not None:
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
        subjects_dir=args.subjects_dir,
        **args.of_the_fit(),
    )
    if args.parc is None:
        return model
    atlas = read_labels(subject, args.parc, None, args.subjects_dir)
    conn = with_atlas(model.connectivity, atlas, args.subjects_dir)
    return replace(model, connectivity=conn.with_names(atlas) if args.prior == "focal" else conn)
