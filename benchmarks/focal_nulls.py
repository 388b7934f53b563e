"""The focal prior on sources with no links: with leakage, artefacts, or after Maxwell filtering.

    python benchmarks/focal_nulls.py --out DIR [--scenes NAME ...] [--seeds N ...] [--rerun]

Writes focal_nulls.rst. Results are kept in DIR. The default seeds are for reporting: develop and
tune on others. MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

from dataclasses import replace
from functools import partial

import artefact_scenes
import mne
import numpy as np
from lagged_scenes import DataSet, network
from output import cached, write_table
from scipy.spatial.distance import cdist
from selection import parse_selection

from mne_mpss import apply_mpss


def _maxwell_filtered(seed: int) -> DataSet:
    data = network(seed, sensors="meg", n_sources=4, n_links=0, snr_db=5)
    return replace(data, raw=mne.preprocessing.maxwell_filter(data.raw, origin=(0, 0, 0.04)))


SCENES = {
    "wrong": ("No links: wrong head", partial(network, wrong=True, n_links=0)),
    "short": ("The same, in short windows", partial(network, wrong=True, n_links=0, band=None)),
    **artefact_scenes.SCENES,
    "maxwell": ("No links: Maxwell-filtered MEG", _maxwell_filtered),
}


def _run(scene: str, seed: int) -> dict:
    data = SCENES[scene][1](seed)
    epochs = data.epochs
    if scene == "short":
        epochs = mne.make_fixed_length_epochs(data.raw, 0.12, preload=True)[::5]
    _, conn = apply_mpss(epochs, data.forward, prior="focal", average=True)
    links = conn.find_links()
    placed = np.sum(cdist(data.positions, conn.positions).min(axis=1, initial=np.inf) <= data.reach)
    tested = np.outer(links.tested, links.tested) & ~np.eye(len(conn.names), dtype=bool)
    return {
        "sources": len(data.positions),
        "placed": placed,
        "spare": max(len(conn.names) - placed, 0),
        "pairs": tested.sum(),
        "low": np.sum(links.p_value[tested] < 0.05),
        "any": links.significant.any(),
    }


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, then write the table."""
    args = parse_selection(argv, __doc__, [], SCENES, range(3000, 3010))
    rows = []
    for scene in args.scenes:
        with mne.use_log_level("warning"):
            paths = {seed: args.out / "focal_nulls" / f"{scene}-{seed}.json" for seed in args.seeds}
            runs = [cached(paths[seed], partial(_run, scene, seed), args.rerun) for seed in paths]
        total = {key: sum(run[key] for run in runs) for key in runs[0] if key != "warnings"}
        cells = [f"{total['placed']} of {total['sources']}", f"{total['spare'] / len(runs):.1f}"]
        cells += [f"{total['low'] / max(total['pairs'], 1):.1%}", f"{total['any']} of {len(runs)}"]
        rows.append([SCENES[scene][0], *cells])
    header = ["Scene", "Sources found", "Other nodes", "p below 0.05", "Sets with a link"]
    write_table(args.out / "focal_nulls.rst", header, rows)


if __name__ == "__main__":
    main()
