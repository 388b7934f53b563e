"""Whether nodes and links come back in other data of the same real people.

    python benchmarks/retest.py --out DIR [--parts people halves] [--rerun]

"people" fits executed and imagined fist movements of PhysioNet's EEG Motor Movement/Imagery data
set apart, and writes retest.rst. "halves" fits all, the odd and the even trials of two evoked
recordings, and writes halves.rst. MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import heads
import mne
import numpy as np
from output import cached, write_table
from real_files import Inputs, _in_sample_head
from scipy.spatial.distance import cdist

from mne_mpss import LaggedConnectivity, apply_mpss

PEOPLE = (1, 2, 7)
RUNS = {"executed": (3, 7, 11), "imagined": (4, 8, 12)}
TRIALS = {"all": slice(None), "odd": slice(0, None, 2), "even": slice(1, None, 2)}
_REACH = 0.025


def _describe(conn: LaggedConnectivity) -> dict:
    links = conn.find_links()
    return {
        "positions": conn.positions,
        "links": np.argwhere(links.significant),
        "tested": links.tested.sum(),
        "responding": conn.has_response,
    }


def _positions(fit: dict) -> np.ndarray:
    return np.reshape(fit["positions"], (-1, 3))


def _fit_person(person: int, task: str) -> dict:
    raws = [heads.read_run(person, run).filter(1, 40) for run in RUNS[task]]
    parts = [mne.make_fixed_length_epochs(raw, 2.0, preload=True) for raw in raws]
    epochs = mne.concatenate_epochs(parts).set_eeg_reference(projection=True)
    forward = heads.template_forward("recorded")
    return _describe(apply_mpss(epochs, forward, prior="focal", average=True)[1])


def recurrence(fit: dict, other: dict) -> np.ndarray:
    """Count a fit's links, those that recur in another fit, and those that are only reversed there.

    Both ends of a link must lie within 25 mm.
    """
    near = cdist(_positions(fit), _positions(other)) <= _REACH
    theirs = np.zeros((near.shape[1],) * 2, bool)
    theirs[tuple(np.reshape(other["links"], (-1, 2)).astype(int).T)] = True
    seen = near @ theirs @ near.T
    targets, sources = np.reshape(fit["links"], (-1, 2)).astype(int).T
    same, opposite = seen[targets, sources], seen[sources, targets]
    return np.array([len(same), same.sum(), np.sum(opposite & ~same)])


def retest_rows(fits: dict[tuple[int, str], dict]) -> list[list[str]]:
    """Compare each fit with that of the other task: of the same person, and of each other one."""

    def row(title: str, people: list[int]) -> list[str]:
        own, others = np.zeros((2, 3), int)
        mine = {key: fit for key, fit in fits.items() if key[0] in people}
        for (person, task), fit in mine.items():
            for (whose, which), other in fits.items():
                if which != task:
                    total = own if whose == person else others
                    total += recurrence(fit, other)
        shares = [
            f"{count} of {of} ({count / of:.0%})" if of else "none to compare"
            for count, of in ((own[1], own[0]), (own[2], own[0]), (others[1], others[0]))
        ]
        nodes = np.mean([len(fit["positions"]) for fit in mine.values()])
        return [title, f"{nodes:.1f}", f"{own[0] / len(mine):.1f}", *shares]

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
def _read(name: str) -> Inputs:
    epochs = RECORDINGS[name][1]().set_montage("colin27_1005", match_case=False)
    return _in_sample_head(epochs, "oct5", tmin=0, tmax=0.6)


def _fit_trials(name: str, trials: str) -> dict:
    inputs = _read(name)
    epochs = inputs.inst[TRIALS[trials]]
    _, conn = apply_mpss(epochs, inputs.forward, prior="focal", average=True, **inputs.window)
    return _describe(conn)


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
    parser.add_argument("--people", nargs="+", type=int, choices=PEOPLE, default=PEOPLE)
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
        header = ["Person", "Nodes a fit", "Links a fit", "Recur", "Reversed", "In another person"]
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
