"""Whether nodes and links come back in other data of the same real people.

    python benchmarks/retest.py --out DIR [--parts people halves] [--rerun]

"people" fits executed and imagined fist movements of PhysioNet's EEG Motor Movement/Imagery data
set apart, and writes retest.rst; by default for the people who served in no tuning. "halves"
fits all, the odd and the even trials of two evoked recordings, and writes halves.rst.
MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

import argparse
from collections.abc import Collection
from functools import cache, partial
from itertools import product
from pathlib import Path

import heads
import mne
import numpy as np
from output import cached, write_table
from real_files import Inputs
from scipy.spatial.distance import cdist

from mne_mpss import LaggedConnectivity, apply_mpss

TUNING, HELD_OUT = (1, 2, 3, 7), (4, 6, 8)
PEOPLE = TUNING + HELD_OUT
RUNS = {"executed": (3, 7, 11), "imagined": (4, 8, 12)}
TRIALS = {"all": slice(None), "odd": slice(0, None, 2), "even": slice(1, None, 2)}
_REACH = 0.025


def describe(conn: LaggedConnectivity) -> dict:
    """List a fit's nodes and links."""
    links = conn.find_links()
    return {
        "positions": conn.positions,
        "links": np.argwhere(links.significant),
        "stable": [] if links.stable is None else np.argwhere(links.stable),
        "tested": links.tested.sum(),
        "responding": conn.has_response,
    }


def _positions(fit: dict) -> np.ndarray:
    return np.reshape(fit["positions"], (-1, 3))


def read_person(person: int, task: str) -> tuple[mne.BaseEpochs, mne.Forward]:
    """Return six minutes of one task, and the template's forward."""
    raws = [heads.read_run(person, run).filter(1, 40) for run in RUNS[task]]
    parts = [mne.make_fixed_length_epochs(raw, 2.0, preload=True) for raw in raws]
    epochs = mne.concatenate_epochs(parts).set_eeg_reference(projection=True)
    return epochs, heads.template_forward("recorded")


def _fit_person(person: int, task: str) -> dict:
    return describe(apply_mpss(*read_person(person, task), prior="focal", average=True)[1])


def recurrence(fit: dict, other: dict, which: str = "links") -> np.ndarray:
    """Count a fit's links, those that recur in another fit, and those that are only reversed there.

    Both ends of a link must lie within 25 mm. ``which`` may choose the fit's stable links.
    """
    near = cdist(_positions(fit), _positions(other)) <= _REACH
    theirs = np.zeros((near.shape[1],) * 2, bool)
    theirs[tuple(np.reshape(other["links"], (-1, 2)).astype(int).T)] = True
    seen = near @ theirs @ near.T
    targets, sources = np.reshape(fit[which], (-1, 2)).astype(int).T
    same, opposite = seen[targets, sources], seen[sources, targets]
    return np.array([len(same), same.sum(), np.sum(opposite & ~same)])


def totals(
    fits: dict[tuple[int, str], dict], people: Collection[int] = PEOPLE, *, same_person: bool = True
) -> np.ndarray:
    """Sum the recurrence of these people's links, and of their stable links, in the other task."""
    total = np.zeros((2, 3), int)
    for ((person, task), fit), ((whose, which), other) in product(fits.items(), repeat=2):
        if person in people and which != task and (whose == person) == same_person:
            total += [recurrence(fit, other), recurrence(fit, other, "stable")]
    return total


def retest_rows(fits: dict[tuple[int, str], dict]) -> list[list[str]]:
    """Compare each fit with that of the other task: of the same person, and of each other one."""

    def row(title: str, people: list[int]) -> list[str]:
        links, stable = totals(fits, people)
        others = totals(fits, people, same_person=False)[1]
        counts = (links[[1, 0]], stable[[1, 0]], stable[[2, 0]], others[[1, 0]])
        shares = [f"{count} of {of} ({count / of:.0%})" if of else "none" for count, of in counts]
        nodes = np.mean([len(fit["positions"]) for key, fit in fits.items() if key[0] in people])
        return [title, f"{nodes:.1f}", *shares]

    people = sorted({person for person, _ in fits})
    return [*(row(f"S{person:03}", [person]) for person in people), row("All", people)]


def _words() -> mne.BaseEpochs:
    return mne.read_epochs(heads.real_folder() / "eeg" / "subject04-epo.fif")


def _squares() -> mne.BaseEpochs:
    raw = mne.io.read_raw_eeglab(heads.real_folder() / "eeg" / "eeglab_data.set", preload=True)
    raw.drop_channels(["EOG1", "EOG2"]).filter(1, 40)
    events, event_id = mne.events_from_annotations(raw, {"square": 1})
    return mne.Epochs(raw, events, event_id, -0.5, 0.6, preload=True)


RECORDINGS = {"words": ("Words (N400)", _words), "squares": ("Squares (EEGLAB)", _squares)}


@cache
def _anatomy(spacing: str) -> tuple[mne.SourceSpaces, mne.bem.ConductorModel]:
    subjects = (heads.real_folder() / "sample") / "subjects"
    layers = mne.read_bem_surfaces(subjects / "sample_fs5/bem/sample_fs5-1280-1280-1280-bem.fif")
    src = mne.setup_source_space("sample_fs5", spacing, subjects_dir=subjects, add_dist=False)
    return src, mne.make_bem_solution(layers)


def _in_sample_head(inst: mne.BaseEpochs | mne.Evoked, spacing: str, **window: float) -> Inputs:
    trans = (heads.real_folder() / "sample") / "sample-trans.fif"
    forward = mne.make_forward_solution(inst.info, trans, *_anatomy(spacing), mindist=5)
    return Inputs(inst.set_eeg_reference(projection=True), forward, window=window)


@cache
def _read(name: str) -> Inputs:
    epochs = RECORDINGS[name][1]().set_montage("colin27_1005", match_case=False)
    return _in_sample_head(epochs, "oct5", tmin=0, tmax=0.6)


def _fit_trials(name: str, trials: str) -> dict:
    inputs = _read(name)
    epochs = inputs.inst[TRIALS[trials]]
    _, conn = apply_mpss(epochs, inputs.forward, prior="focal", average=True, **inputs.window)
    return describe(conn)


def _apart(first: np.ndarray, second: np.ndarray) -> str:
    """Give the median and range of the distance from each node to the other half's nearest."""
    if not len(first) or not len(second):
        return "none in a half"
    distances = 1000 * cdist(first, second)
    nearest = np.r_[distances.min(axis=0), distances.min(axis=1)]
    return f"{np.median(nearest):.0f} ({nearest.min():.0f}-{nearest.max():.0f})"


def halves_row(title: str, fits: dict[str, dict]) -> list[str]:
    """Count the nodes of all, odd and even trials, and say how far the halves' nodes lie apart."""
    counts = [
        [len(fit["positions"]), sum(fit["responding"]), fit["tested"], len(fit["links"])]
        for fit in (fits[trials] for trials in TRIALS)
    ]
    halves = [fits["odd"], fits["even"]]
    responding = [_positions(fit)[np.array(fit["responding"], bool)] for fit in halves]
    cells = [" / ".join(map(str, column)) for column in zip(*counts, strict=True)]
    return [title, *cells, _apart(*responding), _apart(*map(_positions, halves))]


def main(argv: list[str] | None = None) -> None:
    """Run the chosen parts, and write their tables."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parts = ["people", "halves"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--people", nargs="+", type=int, choices=PEOPLE, default=HELD_OUT)
    parser.add_argument("--rerun", action="store_true", help="replace the selected results")
    args = parser.parse_args(argv)
    if heads.real_folder() is None:
        parser.error("MNE_MPSS_TEST_DATA must name the folder that holds real/")

    def result(compute: partial) -> dict:
        name = "-".join(map(str, compute.args))
        with mne.use_log_level("warning"):
            return cached(args.out / "retest" / f"{name}.json", compute, args.rerun)

    if "people" in args.parts:
        keys = [(person, task) for person in args.people for task in RUNS]
        rows = retest_rows({key: result(partial(_fit_person, *key)) for key in keys})
        header = ["Person", "Nodes a fit", "Links that recur", "Stable links that recur"]
        header += ["Reversed", "In another person"]
        write_table(args.out / "retest.rst", header, rows)
    if "halves" in args.parts:
        rows = [
            halves_row(title, {key: result(partial(_fit_trials, name, key)) for key in TRIALS})
            for name, (title, _) in RECORDINGS.items()
        ]
        header = ["All / odd / even trials", "Nodes", "Responding", "Tested", "Links"]
        header += ["Responding nodes apart (mm)", "All nodes apart (mm)"]
        write_table(args.out / "halves.rst", header, rows)


if __name__ == "__main__":
    main()
