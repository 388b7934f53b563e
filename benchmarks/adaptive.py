"""How sharp the adaptive prior's maps are, and whether its coefficients tell links apart.

    python benchmarks/adaptive.py --out DIR [--scenes NAME ...] [--methods NAME ...] [--seeds N ...]

Writes adaptive.rst. Results are kept in DIR. The default seeds are for reporting: develop and tune
on others. MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

from functools import lru_cache, partial

import mne
import numpy as np
from lagged_scenes import DataSet, network
from output import cached, write_table
from scenes import source_positions
from scipy import stats
from scipy.spatial.distance import cdist
from selection import parse_selection

from mne_mpss import LaggedConnectivity, apply_mpss

SCENES = {
    "right": ("Right head", partial(network, seconds=60)),
    "wrong": ("Wrong head", partial(network, seconds=60, wrong=True)),
    "implant": (
        "Implant in scrambled EEG",
        partial(network, scrambled=True, n_sources=4, n_links=3, snr_db=-3),
    ),
}
METHODS = {"uniform": "Uniform", "eloreta": "eLORETA", "adaptive": "Adaptive"}
_NEAR = 0.02


def _eloreta(data: DataSet) -> np.ndarray:
    info = data.raw.info
    inverse = mne.minimum_norm.make_inverse_operator(
        info, data.forward, mne.make_ad_hoc_cov(info), loose=0, fixed=True, depth=None
    )
    stc = mne.minimum_norm.apply_inverse_raw(data.raw, inverse, 1 / 9, "eLORETA")
    return np.mean(stc.data**2, axis=1)


def _link_auc(data: DataSet, conn: LaggedConnectivity, distances: np.ndarray) -> float:
    """Rank the pairs by their coefficients, between the strongest dipoles near the sources."""
    rms = conn.source_rms
    at = np.argmax(rms * (distances <= data.reach), axis=1)
    sizes = np.linalg.norm(conn.between(targets=at, sources=at), axis=2) * rms[at] / rms[at, None]
    linked, others = sizes[data.links], sizes[~data.links & ~np.eye(len(at), dtype=bool)]
    return stats.mannwhitneyu(linked, others).statistic / (len(linked) * len(others))


@lru_cache(maxsize=1)
def _draw(scene: str, seed: int) -> DataSet:
    return SCENES[scene][1](seed)


def _run(scene: str, seed: int, method: str) -> dict:
    data = _draw(scene, seed)
    distances = cdist(data.positions, source_positions(data.forward))
    if method == "eloreta":
        power, result = _eloreta(data), {}
    else:
        _, conn = apply_mpss(data.epochs, data.forward, prior=method, average=True)
        power, result = conn.source_rms**2, {"auc": _link_auc(data, conn, distances)}
    return result | {"share": power[distances.min(axis=0) <= _NEAR].sum() / power.sum()}


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, then write the table."""
    args = parse_selection(argv, __doc__, METHODS, SCENES, range(1000, 1010))
    rows = []
    with mne.use_log_level("warning"):
        for scene in args.scenes:
            runs = {method: [] for method in args.methods}
            for seed in args.seeds:
                for method, own in runs.items():
                    path = args.out / "adaptive" / scene / f"{method}-{seed}.json"
                    own.append(cached(path, partial(_run, scene, seed, method), args.rerun))
            cells = [
                f"{np.mean([run[key] for run in own]):.2f}"
                for key in ("share", "auc")
                for own in runs.values()
                if key in own[0]
            ]
            rows.append([SCENES[scene][0], *cells])
    titles = [METHODS[method] for method in args.methods]
    header = [
        "Scene",
        *titles,
        *(f"AUC, {title.lower()}" for title in titles if title != "eLORETA"),
    ]
    write_table(args.out / "adaptive.rst", header, rows)


if __name__ == "__main__":
    main()
