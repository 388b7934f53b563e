"""Each option, declared once: a keyword in Python, and a flag of the same name.

Nothing heavy is imported here, so that ``--help`` is quick. None leaves the choice to the function
that gets the option.
"""

import math
import re
from argparse import ArgumentTypeError
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

PENALTIES = ("state", "source_l2", "coef_l2", "source_l1", "coef_l1")
PRIORS = ("uniform", "adaptive", "focal", "labels")


def parse_path(text: str) -> Path:
    """Return a path, with ``~`` expanded."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _number(expected: str, low: float, high: float, text: str) -> float:
    try:
        if low < float(text) < high:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected {expected}, got {text!r}")


_positive = partial(_number, "a positive number", 0, math.inf)
_not_negative = partial(_number, "a positive number, or 0", math.nextafter(0, -1), math.inf)
_probability = partial(_number, "a number between 0 and 1", 0, 1)
_finite = partial(_number, "a number", -math.inf, math.inf)


def _matching(pattern: str, expected: str, text: str) -> re.Match[str]:
    if match := re.fullmatch(pattern, text):
        return match
    raise ArgumentTypeError(f"expected {expected}, got {text!r}")


def _seed(text: str) -> int:
    return int(_matching(r"\d+", "a whole number from 0", text)[0])


def _order(text: str) -> int | str:
    _matching(r"auto|0*[1-9]\d*", "auto or a whole number from 1", text)
    return text if text == "auto" else int(text)


def _rank(text: str) -> int | str | dict[str, int]:
    term = r"(eeg|meg|mag|grad)=(\d+)"
    _matching(rf"info|full|\d+|{term}(,{term})*", "12, eeg=12,meg=60, info or full", text)
    by_type = {kind: int(rank) for kind, rank in re.findall(term, text)}
    return int(text) if text.isdecimal() else by_type or text


def _band(text: str) -> tuple[str, tuple[float, float]]:
    match = _matching(r"([^=]+)=(\d*\.?\d+)-(\d*\.?\d+)", "a band such as alpha=8-13", text)
    return match[1], (float(match[2]), float(match[3]))


def _penalties(text: str) -> dict[str, list[float]] | str:
    if text == "cv":
        return text
    grid: dict[str, list[float]] = {}
    for term in text.split(","):
        name, equals, values = (part.strip() for part in term.partition("="))
        if name not in PENALTIES or not equals or name in grid:
            raise ArgumentTypeError(
                f"expected cv, or NAME=VALUE for some of {', '.join(PENALTIES)}, each once, "
                f"got {term!r}"
            )
        grid[name] = [_finite(value) for value in values.split(":")]
    if "state" not in grid:
        raise ArgumentTypeError("state must be among the penalties, as in state=1")
    return grid


def _option(
    metavar: Any, help: str, type: Any = str, default: Any = None, **of_argparse: Any
) -> Any:
    """Declare an option with a value. ``aliases`` are its further flags."""
    described = {"metavar": metavar, "help": help, "type": type}
    return field(default=default, metadata=described | of_argparse)


def _switch(help: str, default: bool) -> Any:
    action = "store_false" if default else "store_true"
    return field(default=default, metadata={"help": help, "action": action})


def _selector(what: str, *aliases: str) -> Any:
    return _option("LABEL", f"the {what} to take (default: all)", nargs="+", aliases=aliases)


@dataclass(kw_only=True)
class OfReading:
    """What is read, and how it is filtered and cut."""

    forward: Any = _option(
        "FILE",
        "a forward solution (default: the subject's in BIDS_DIR/derivatives, or a template)",
        parse_path,
    )
    montage: Any = _option(
        "NAME|FILE", "electrode positions for the template head (default: the file's, or 10-05)"
    )
    bads: list[str] | None = _option("CHANNEL", "channels to leave out", nargs="+")
    highpass: float | None = _option(
        "HZ", "high-pass a continuous file first; 0 does not (default: by its kind)", _not_negative
    )
    lowpass: float | None = _option("HZ", "low-pass a continuous file first", _positive)
    resample: float | None = _option("HZ", "resample a continuous file first", _positive)
    events: list[Path] | None = _option(
        "FILE",
        "for each run, a table of onset, duration and trial_type, or MNE's events",
        parse_path,
        nargs="+",
    )
    condition: list[str] | None = _option(
        "NAME", "the event name or the average to fit; repeat it for several", action="append"
    )
    compare: list[str] | None = _option(
        ("A", "B"), "fit the epochs of two events, and test how they differ", nargs=2
    )
    epoch_length: float | None = _option(
        "SECONDS", "for a continuous file (default: 2, or the length of its events)", _positive
    )
    tmin: float | None = _option(
        "SECONDS", "start of the window to fit, or for a group to test", float
    )
    tmax: float | None = _option("SECONDS", "end of that window", float)
    rank: Any = _option("RANK", "N, eeg=N,meg=M, info or full (default: from the data)", _rank)


@dataclass(kw_only=True)
class OfTheModel:
    """The fit, the connectome and their tests. The fit has the defaults of make_mpss."""

    noise_cov: Path | None = _option("FILE", "a noise covariance (-cov.fif)", parse_path)
    background: Path | None = _option(
        "FILE",
        "a recording without the activity under study (default: the time before zero)",
        parse_path,
    )
    remove_artefacts: bool = _switch("keep blinks, the heartbeat and odd electrodes", True)
    undo_delays: bool = _switch("do not look for delays between channels", True)
    prior: str = _option(
        None,
        "uniform is the published method, and adaptive gives it sharp maps; focal, the default of "
        "bids, finds a few patches and tests their links, and labels does so in those of --parc",
        choices=PRIORS,
    )
    parc: str | None = _option("NAME", "the connectome's atlas (default: aparc); it names nodes")
    labels: list[str] | None = _option("NAME", "the regions to fit (default: all)", nargs="+")
    subjects_dir: Path | None = _option(
        "DIR", "where --parc is (default: SUBJECTS_DIR)", parse_path
    )
    bands: list[tuple[str, tuple[float, float]]] | None = _option(
        "NAME=LOW-HIGH",
        "the connectome's bands in Hz, as in mu=8-12 beta=15-25 (default: delta to gamma)",
        _band,
        nargs="+",
    )
    order: int | str | None = _option("N", "number of lags, or auto", _order)
    solver: str | None = _option("NAME", "ssals, hgdals, ssgd, backprop or em")
    penalties: Any = _option(
        "SPEC", "cv, values as in state=1,coef_l2=500, or a grid as in state=0.3:1:3", _penalties
    )
    depth: float | None = _option("EXPONENT", "depth weighting; 0 is none", float)
    n_components: int | None = _option("N", "fit only the N strongest directions", int)
    max_iter: int | None = _option("N", "the most iterations of the solver", int)
    tol: float | None = _option("TOL", "the solver's stopping tolerance", float)
    alpha: float = _option("RATE", "error rate of the tests (default: 0.05)", _probability, 0.05)
    report: bool = _switch("write all but the report, which takes most of the time", True)


@dataclass(kw_only=True)
class OfTheRun:
    """How the work is done."""

    overwrite: bool = _switch("replace earlier results", False)
    n_jobs: int | None = _option(
        "N",
        "parallel jobs; -1 uses every core",
        int,
        aliases=("--jobs", "--n_cpus", "--n-cpus", "--nprocs"),
    )
    seed: int = _option("N", "seed of random draws (default: 0)", _seed, 0)


@dataclass(kw_only=True)
class OfBids:
    """Which recordings are taken, and how they are compared."""

    participant_label: list[str] | None = _selector("subjects", "--participant_label")
    session_label: list[str] | None = _selector("sessions", "--session_label")
    task: list[str] | None = _selector("tasks", "--task-label", "--task_label")
    run: list[str] | None = _selector("runs", "--run-label", "--run_label")
    compare_tasks: list[str] | None = _option(
        ("A", "B"), "at the group level, compare two tasks within subjects", nargs=2
    )
    compare_sessions: list[str] | None = _option(
        ("A", "B"), "at the group level, compare two sessions within subjects", nargs=2
    )
    compare_groups: str | None = _option(
        "COLUMN", "at the group level, compare the two groups of this column of participants.tsv"
    )
    covariates: list[str] | None = _option(
        "COLUMN", "columns of participants.tsv to hold fixed, or with no groups to test", nargs="+"
    )
    regions: Any = _option(
        "NAME[=A,B]",
        "at the group level, the regions to test: names, pools as in hand=precentral,postcentral, "
        "or lobes",
        nargs="+",
    )
    lateral: bool = _switch("at the group level, test the left side less the right", False)
    dask: str | None = _option("ADDRESS", "run the subjects on the Dask scheduler at this address")


FLAGS = {
    option.name: ("--no-" if option.default is True else "--") + option.name.replace("_", "-")
    for group in (OfReading, OfTheModel, OfTheRun, OfBids)
    for option in fields(group)
}


def with_flags(message: str) -> str:
    """Put flags for the keywords that a message has in backticks, with or without a value."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1], match[2]
        return FLAGS[name] if value in (None, "True", "False") else f"{FLAGS[name]} {value}"

    return re.sub(rf"""`({"|".join(FLAGS)})(?:=["']?([^`"']+)["']?)?`""", flag, message)
