"""The default call against minimum norm, on simulations in a wrong head.

    python benchmarks/wrong_head.py --out DIR [--scenes NAME ...] [--seeds 1000 1001 ...]

MNE_MPSS_TEST_DATA must name the folder that holds ``real/``. Writes wrong_head.rst.
"""

import argparse
from functools import partial
from pathlib import Path

import mne
import numpy as np
from output import cached, write_table
from scenes import source_positions
from scipy.spatial.distance import cdist
from wrong_head_scenes import SCENES, Case

from mne_mpss import apply_mpss
from mne_mpss.metrics import peak_error

_REACH = 0.025


def _default(case: Case) -> np.ndarray:
    stcs, _ = apply_mpss(case.epochs, case.forward, case.noise_cov, tmin=0)
    return np.array([stc.data for stc in stcs])


def _minimum_norm(case: Case) -> np.ndarray:
    """Give it the covariance that there is: as given, of the baseline, or else ad hoc."""
    epochs, noise_cov = case.epochs, case.noise_cov
    if noise_cov is None and epochs.tmin < 0:
        noise_cov = mne.compute_covariance(epochs, tmax=epochs.times[epochs.times < 0][-1])
    elif noise_cov is None:
        noise_cov = mne.make_ad_hoc_cov(epochs.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        epochs.info, case.forward, noise_cov, loose=0, fixed=True, depth=None
    )
    stcs = mne.minimum_norm.apply_inverse_epochs(epochs.copy().crop(0), inverse, 1 / 9, "MNE")
    return np.array([stc.data for stc in stcs])


def score(case: Case, estimate: np.ndarray) -> list[float]:
    """Return the peak error in mm, and the percentage of the true variance that is not recovered.

    A source's time course is read at the strongest dipole within reach, in its best scaling.
    """
    truth, positions = case.time_courses, source_positions(case.forward)
    if case.average:
        truth, estimate = truth.mean(axis=0, keepdims=True), estimate.mean(axis=0, keepdims=True)
    strength = np.sqrt(np.einsum("est,est->s", estimate, estimate))
    found = estimate[:, ((cdist(case.positions, positions) < _REACH) * strength).argmax(axis=1)]
    inner = partial(np.einsum, "est,est->s")
    explained = inner(found, truth) ** 2 / inner(found, found) / inner(truth, truth)
    return [1000 * peak_error(case.positions, strength, positions), 100 * (1 - explained.mean())]


def _run(name: str, seed: int) -> dict:
    case = SCENES[name][1](seed)
    return {"ours": score(case, _default(case)), "mne": score(case, _minimum_norm(case))}


def _cells(runs: list[dict]) -> list[str]:
    ours, theirs = (np.array([run[key] for run in runs]) for key in ("ours", "mne"))
    errors = (ours - theirs).std(axis=0) / np.sqrt(max(len(runs) - 1, 1))
    pairs = zip(ours.mean(axis=0), theirs.mean(axis=0), errors, strict=True)
    return [f"{one:.1f} / {other:.1f} (±{error:.1f})" for one, other, error in pairs]


def main(argv: list[str] | None = None) -> None:
    """Score the chosen scenes, and write the table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--scenes", nargs="+", choices=list(SCENES), default=list(SCENES))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(1000, 1010))
    args = parser.parse_args(argv)
    folder, runs = args.out / "wrong_head", {}
    with mne.use_log_level("warning"):
        for name in args.scenes:
            runs[SCENES[name][0]] = [
                cached(folder / f"{name}-{seed}.json", partial(_run, name, seed))
                for seed in args.seeds
            ]
    runs["All"] = [run for scene in runs.values() for run in scene]
    rows = [[title, *_cells(scene)] for title, scene in runs.items()]
    write_table(args.out / "wrong_head.rst", ["Scene", "Peak error (mm)", "Course error (%)"], rows)


if __name__ == "__main__":
    main()
