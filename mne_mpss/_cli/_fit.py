"""``mne-mpss fit``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
from mne.utils import logger

from .._apply import make_mpss
from .._checks import check_option
from .._model import MPSS
from .._warn import warn
from ..connectivity import Links
from ..priors._basis import MAX_NODES
from ..report._report import Chapter, add_fit, links_or_reason, new_report
from ..report._text import paragraphs
from ..solvers import Penalties
from ..solvers._solve import SOLVERS
from . import _read
from ._output import OutputFolder

REPORT, LINKS = "report.html", "links.csv"
_STEM = "fit"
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


def model_files(stem: str) -> list[str]:
    """Name the files that ``save_model`` may write; "vl" is for a discrete source space."""
    return [f"{stem}-mpss.h5", *(f"{stem}-{part}.stc" for part in ("lh", "rh", "vl"))]


def save_model(model: MPSS, folder: Path, stem: str) -> None:
    """Write a model and its mean source estimate."""
    model.save(folder / f"{stem}-mpss.h5")
    model.get_estimates(average=True).save(folder / stem, verbose="warning")


def save_report(report: mne.Report, folder: Path) -> None:
    """Write the report."""
    report.save(folder / REPORT, open_browser=False, verbose="warning")


def add_warnings(report: mne.Report, cautions: list[str]) -> None:
    """Repeat the run's warnings where a reader of the report will meet them."""
    if cautions:
        Chapter(report, tag="warnings").html("Warnings", paragraphs(*map(_storable, cautions)))


def _storable(text: str) -> str:
    """Mend file names that are not in the system's encoding, which a report could not hold."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def run_fit(args: Namespace, cautions: list[str]) -> None:
    """Read the inputs, fit them, and write the results. ``cautions`` fills as warnings arise."""
    _check_flags(args)
    options = _options(args)
    output = OutputFolder(args.out, [*model_files(_STEM), LINKS, REPORT], args.overwrite)
    output.check()
    model = _fit(args, options)
    links = links_or_reason(model.connectivity, alpha=args.alpha, n_jobs=args.n_jobs, rng=args.seed)
    if isinstance(links, str) and model.prior != "uniform":
        warn(f"No {LINKS} is written. {links}")

    logger.info("Drawing the report")
    report = new_report(_storable(f"MPSS fit of {args.recording.name}"))
    add_warnings(report, cautions)
    add_fit(report, model, links)
    with output.writing() as folder:
        save_model(model, folder, _STEM)
        save_report(report, folder)
        if isinstance(links, Links):
            links.to_csv(folder / LINKS)
    print(model)
    if isinstance(links, Links):
        print(links)
    print(f"The results are in {args.out}. Start with {REPORT}.")


def _check_flags(args: Namespace) -> None:
    if args.solver is not None:
        check_option("--solver", args.solver, SOLVERS)
    if None not in (args.highpass, args.lowpass) and args.highpass >= args.lowpass:
        raise ValueError("--highpass must be below --lowpass.")
    if args.prior == "labels" and args.parc is None:
        raise ValueError("--prior labels needs a parcellation, as in --parc aparc.")
    if args.labels is not None and args.prior != "labels":
        raise ValueError("--labels chooses the regions of --prior labels. Add that, or drop it.")
    if args.parc is not None and args.prior == "uniform":
        raise ValueError("--parc needs --prior labels to fit its regions, or --prior focal.")


def _options(args: Namespace) -> dict[str, Any]:
    """Collect the arguments of ``make_mpss`` that were given, so the others keep its defaults."""
    options = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    grid = args.penalties
    if grid is not None:
        is_point = all(len(values) == 1 for values in grid.values())
        point = {name: values[0] for name, values in grid.items()}
        options["penalties"] = Penalties(**point) if is_point else grid
    return options


def _fit(args: Namespace, options: dict[str, Any]) -> MPSS:
    forward = _read.read_forward(args.forward)
    labels = None
    if args.parc is not None:
        labels = _read.read_labels(forward, args.parc, args.labels, args.subjects_dir)
    if args.prior == "labels" and len(labels or ()) > MAX_NODES:
        raise ValueError(
            f"At most {MAX_NODES} regions can be fitted, not {len(labels or ())}. Choose some with "
            "--labels NAME NAME ..., or use --prior focal."
        )
    band = args.highpass, args.lowpass
    inst = _read.read_recording(args.recording, args.epoch_length, band, args.condition)
    noise_cov = None if args.noise_cov is None else _read.read_noise_cov(args.noise_cov)
    background = None
    if args.background is not None:
        length = len(inst.times) / inst.info["sfreq"]
        background = _read.read_background(args.background, length, band)
    prior = labels if args.prior == "labels" else args.prior
    model = make_mpss(
        inst, forward, noise_cov, prior=prior, background=background, rng=args.seed, **options
    )
    if args.prior == "focal" and labels is not None:
        return replace(model, connectivity=model.connectivity.with_names(labels))
    return model
