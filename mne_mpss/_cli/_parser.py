"""The command's arguments. Nothing heavy is imported here, so that ``--help`` is quick."""

import argparse
import math
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

PROGRAM = "mne-mpss"
_PENALTIES = ("state", "source_l2", "coef_l2", "source_l1", "coef_l1")


def print_error(message: str) -> None:
    """Write an error as one line."""
    print(f"{PROGRAM}: error: {' '.join(message.split())}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        print_error(f"{message}. See `{self.prog} --help`.")
        sys.exit(2)


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, or exit with a line that says what is wrong."""
    parser = make_parser()
    args, rest = parser.parse_known_args(argv)
    # argparse gives up on an optional positional argument at the first flag before it.
    for name in ("recording", "forward") if args.command == "fit" else ():
        if getattr(args, name) is None and rest and not rest[0].startswith("-"):
            setattr(args, name, Path(rest.pop(0)).expanduser())
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command == "fit":
        first, more = args.recording, args.runs or []
        if more and first and args.forward is None and re.search(r"fwd\.(fif|h5)", first.name):
            args.forward, first = first, None
        args.runs = [first] * (first is not None and first not in more) + more
        if not args.runs:
            parser.error("the following arguments are required: RECORDING")
    return args


def make_parser() -> argparse.ArgumentParser:
    """Describe the commands ``fit``, ``bids`` and ``demo``."""
    parser = _Parser(
        prog=PROGRAM,
        description="Estimate cortical sources and their lagged connectivity from MEG or EEG.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version(PROGRAM)}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="fit a recording",
        description="Fit a recording. Writes an HTML report, the connectome of all regions with "
        "its tables, the mean source estimate, the model and, under the focal or label prior, the "
        "table of its links.",
        usage="%(prog)s RECORDING [FORWARD] --out DIR [options]",
    )
    fit.add_argument(
        "recording",
        metavar="RECORDING",
        type=_path,
        nargs="?",
        help="a continuous file that MNE-Python reads, FIF or EEGLAB epochs, or FIF averages",
    )
    fit.add_argument(
        "forward",
        metavar="FORWARD",
        type=_path,
        nargs="?",
        help="a forward solution (-fwd.fif); without one, a template head is used",
    )
    add = fit.add_argument
    add("--runs", metavar="FILE", type=_path, nargs="+", help="more runs to fit with RECORDING")
    add(
        "--events",
        metavar="FILE",
        type=_path,
        nargs="+",
        help="for each run, a table of onset, duration and trial_type, or MNE's events",
    )
    _add_inputs(fit)
    _add_model(fit, "uniform")
    _add_output(fit)
    _add_bids(
        commands.add_parser(
            "bids",
            help="fit the subjects of a BIDS folder, or test them as a group",
            description="A BIDS App. The participant level fits each subject, session and task, "
            "and resumes where it stopped. The group level compares power, coupling and flow "
            "between tasks, sessions, events or groups, and tests the links that subjects share. "
            "In the name of any file below, {subject} stands for the participant's label.",
            usage="%(prog)s BIDS_DIR OUT_DIR {participant,group} [options]",
        )
    )
    demo = commands.add_parser(
        "demo",
        help="simulate a known network and recover it",
        description="Simulate five linked sources on a template head, fit them under the uniform "
        "and the focal prior, and print how close each comes to the truth. Downloads nothing.",
    )
    _add_output(demo)
    return parser


def _add_bids(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bids_dir", metavar="BIDS_DIR", type=_path, help="the raw BIDS folder")
    parser.add_argument("out", metavar="OUT_DIR", type=_path, help="the derivatives to write")
    parser.add_argument("level", choices=("participant", "group"), help="the level of analysis")
    add = parser.add_argument_group("BIDS").add_argument
    for flags, what in [
        (("--participant-label", "--participant_label"), "subjects"),
        (("--session-label", "--session_label"), "sessions"),
        (("--task", "--task-label", "--task_label"), "tasks"),
        (("--run", "--run-label", "--run_label"), "runs"),
    ]:
        add(*flags, metavar="LABEL", nargs="+", help=f"the {what} to take (default: all)")
    add(
        "--forward",
        metavar="FILE",
        type=_path,
        help="a forward solution (default: the subject's in BIDS_DIR/derivatives, or a template)",
    )
    for what in ("tasks", "sessions"):
        add(
            f"--compare-{what}",
            metavar=("A", "B"),
            nargs=2,
            help=f"at the group level, compare two {what} within subjects",
        )
    add(
        "--compare-groups",
        metavar="COLUMN",
        help="at the group level, compare the two groups of this column of participants.tsv",
    )
    add(
        "--covariates",
        metavar="COLUMN",
        nargs="+",
        help="columns of participants.tsv to hold fixed, or with no groups to test",
    )
    add("--dask", metavar="ADDRESS", help="run the subjects on the Dask scheduler at this address")
    add("-v", "--version", action="version", version=f"{PROGRAM} {version(PROGRAM)}")
    add(
        "--n_cpus", "--n-cpus", "--nprocs", dest="n_jobs", metavar="N", type=int, help="as --n-jobs"
    )
    ignored: dict[str, Any] = {
        "dest": "ignored",
        "help": "accepted, as platforms pass it, and ignored",
    }
    add(
        "--skip_bids_validator",
        "--skip-bids-validator",
        "--skip-bids-validation",
        action="store_true",
        **ignored,
    )
    add("--mem_mb", "--mem-mb", "--mem_gb", "--mem-gb", metavar="N", **ignored)
    _add_inputs(parser)
    _add_model(parser, "focal")
    _add_output(parser, with_out=False)


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "--montage",
        metavar="NAME|FILE",
        help="electrode positions for the template head (default: the file's, or 10-05 by name)",
    )
    add("--bads", metavar="CHANNEL", nargs="+", help="channels to leave out")
    add(
        "--epoch-length",
        metavar="SECONDS",
        type=_positive,
        help="epoch length for a continuous file (default: 2, or that of its events)",
    )
    add(
        "--highpass",
        metavar="HZ",
        type=_highpass,
        help="high-pass a continuous file first; 0 does not (default: 1)",
    )
    add("--lowpass", metavar="HZ", type=_positive, help="low-pass a continuous file first")
    add("--resample", metavar="HZ", type=_positive, help="resample a continuous file first")
    add(
        "--condition",
        metavar="NAME",
        action="append",
        help="the event name or the average to fit; repeat it for several events",
    )
    add(
        "--compare",
        metavar=("A", "B"),
        nargs=2,
        help="fit the epochs of two events, and test how they differ",
    )
    add("--tmin", metavar="SECONDS", type=float, help="start of the window to fit")
    add("--tmax", metavar="SECONDS", type=float, help="end of the window to fit")
    add(
        "--rank",
        type=_rank,
        help="the data's rank: N, eeg=N,meg=M, info or full (default: found from the data)",
    )
    add(
        "--no-undo-delays",
        dest="undo_delays",
        action="store_false",
        help="do not look for delays between channels, which pass for links",
    )
    add("--noise-cov", metavar="FILE", type=_path, help="a noise covariance (-cov.fif)")
    add(
        "--background",
        metavar="FILE",
        type=_path,
        help="a recording without the activity under study (default: the time before zero)",
    )


def _add_model(parser: argparse.ArgumentParser, prior: str) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--prior",
        choices=("uniform", "adaptive", "focal", "labels"),
        default=prior,
        help="uniform is the published method, and adaptive gives it sharp maps; focal finds a few "
        f"patches and tests their links, and labels does so in those of --parc (default: {prior})",
    )
    add(
        "--parc",
        metavar="NAME",
        help="the connectome's atlas (default: aparc); it also names focal nodes",
    )
    add(
        "--bands",
        metavar="NAME=LOW-HIGH",
        nargs="+",
        type=_band,
        help="the connectome's bands in Hz, as in mu=8-12 beta=15-25 (default: delta to gamma)",
    )
    add("--labels", metavar="NAME", nargs="+", help="the regions of --parc to fit (default: all)")
    add("--subjects-dir", metavar="DIR", type=_path, help="where --parc is (default: SUBJECTS_DIR)")
    add("--order", metavar="N", type=_order, help="number of lags, or auto (default: 5)")
    add("--solver", metavar="NAME", help="ssals (the default), hgdals, ssgd, backprop or em")
    add(
        "--penalties",
        metavar="SPEC",
        type=_penalties,
        help="cv (the default), values as in state=1,coef_l2=500, or a grid as in state=0.3:1:3",
    )
    add("--depth", metavar="EXPONENT", type=float, help="depth weighting (default: none)")
    add("--n-components", metavar="N", type=int, help="fit only the N strongest directions")
    add("--max-iter", metavar="N", type=int, help="the most iterations of the solver")
    add("--tol", type=float, help="the solver's stopping tolerance")
    add(
        "--alpha",
        type=_probability,
        default=0.05,
        help="error rate of the link tests and comparisons (default: 0.05)",
    )
    add(
        "--no-report",
        dest="report",
        action="store_false",
        help="write a recording's results without its report, which takes most of the time",
    )


def _add_output(parser: argparse.ArgumentParser, with_out: bool = True) -> None:
    add = parser.add_argument_group("output and running").add_argument
    if with_out:
        add("--out", metavar="DIR", type=_path, required=True, help="the folder to write to")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("--n-jobs", "--jobs", metavar="N", type=int, help="parallel jobs; -1 uses every core")
    add("--seed", metavar="N", type=_seed, default=0, help="seed of random draws (default: 0)")
    add("--quiet", action="store_true", help="print only warnings and results")
    add("--traceback", action="store_true", help="show where an error arose, for a bug report")


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _number_between(text: str, low: float, high: float, expected: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not low < number < high:
        raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}")
    return number


def _positive(text: str) -> float:
    return _number_between(text, 0, math.inf, "a positive number")


def _highpass(text: str) -> float:
    return _number_between(text, math.nextafter(0, -1), math.inf, "a positive number, or 0")


def _probability(text: str) -> float:
    return _number_between(text, 0, 1, "a number between 0 and 1")


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0, got {text!r}")
    return int(text)


def _order(text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected auto or a whole number from 1, got {text!r}")
    return text if text == "auto" else int(text)


def _rank(text: str) -> int | str | dict[str, int]:
    if text in ("info", "full") or text.isdecimal():
        return int(text) if text.isdecimal() else text
    if not re.fullmatch(r"(,(eeg|meg|mag|grad)=\d+)+", f",{text}"):
        raise argparse.ArgumentTypeError(f"expected 12, eeg=12,meg=60, info or full, got {text!r}")
    return {kind: int(rank) for kind, rank in (term.split("=") for term in text.split(","))}


def _band(text: str) -> tuple[str, tuple[float, float]]:
    if not (match := re.fullmatch(r"([^=]+)=(\d*\.?\d+)-(\d*\.?\d+)", text)):
        raise argparse.ArgumentTypeError(f"expected a band such as alpha=8-13, got {text!r}")
    return match[1], (float(match[2]), float(match[3]))


def _penalties(text: str) -> dict[str, list[float]] | None:
    if text == "cv":
        return None
    grid: dict[str, list[float]] = {}
    for term in text.split(","):
        name, equals, values = (part.strip() for part in term.partition("="))
        if name not in _PENALTIES or not equals or name in grid:
            raise argparse.ArgumentTypeError(
                f"expected cv, or NAME=VALUE for some of {', '.join(_PENALTIES)}, each once, "
                f"got {term!r}"
            )
        grid[name] = [
            _number_between(value, -math.inf, math.inf, f"a number for {name}")
            for value in values.split(":")
        ]
    if "state" not in grid:
        raise argparse.ArgumentTypeError("state must be among the penalties, as in state=1")
    return grid
