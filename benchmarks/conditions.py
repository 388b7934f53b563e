"""Differences of links between two conditions, and links among series that have no forward.

    python benchmarks/conditions.py --out DIR [--scenes NAME ...] [--seeds 2000 2001 ...] [--rerun]

The conditions share 120 epochs of 2 s, with 4 sources and 3 links in the wrong head, which needs
MNE_MPSS_TEST_DATA (see heads.py). The scene "series" needs no files. Writes conditions.rst.
"""

import argparse
from functools import partial
from pathlib import Path

import mne
import numpy as np
from lagged_scenes import DataSet, as_raw, draw_wiring, network, rhythms, wire
from output import cached, write_table

from mne_mpss import apply_mpss, find_links
from mne_mpss.metrics import score_links

REPORT_SEEDS = range(2000, 2010)
_N_EPOCHS, _N_SOURCES, _N_LINKS = 120, 4, 3


def two_conditions(
    seed: int, *, cut: bool = False, louder: float = 1.0, share: float = 0.5, wrong: bool = True
) -> tuple[mne.BaseEpochs, DataSet, np.ndarray]:
    """Return epochs of "a" and "b" in random order, the scene of a, and the links that b lacks.

    In b, which has ``share`` of the epochs, one node may lose its inputs and stay as loud, or one
    sender be ``louder``. The noise is the same process in both.
    """
    rng = np.random.default_rng([seed, 1])
    graph = draw_wiring(_N_SOURCES, _N_LINKS, (0, 0), rng)[0]
    changed, sizes = graph.copy(), np.ones(_N_SOURCES)
    changed[rng.choice(np.flatnonzero(graph.any(axis=1)))] *= not cut
    sizes[rng.choice(np.flatnonzero(graph.any(axis=0)))] = louder
    shape = {"n_sources": _N_SOURCES, "n_links": _N_LINKS, "seconds": 2.0 * _N_EPOCHS}
    draw = partial(network, seed, wrong=wrong, band=None, **shape)
    a, b = draw(graph=graph), draw(graph=changed, sizes=sizes)

    def recorded(sources: np.ndarray) -> mne.BaseEpochs:
        data = a.raw.get_data() + a.fields @ (sources - a.sources)
        raw = as_raw(data, a.raw.info, a.raw.info["sfreq"]).filter(1, 40, verbose="error")
        return mne.make_fixed_length_epochs(raw, 2.0, preload=True, verbose="error")

    first, second = recorded(a.sources), recorded(b.sources)
    in_b = rng.permutation(_N_EPOCHS) < round(share * _N_EPOCHS)
    data = np.where(in_b[:, np.newaxis, np.newaxis], second.get_data(), first.get_data())
    events = np.c_[first.events[:, :2], 1 + in_b]
    epochs = mne.EpochsArray(data, first.info, events, event_id={"a": 1, "b": 2}, verbose="error")
    return epochs, a, a.links & ~b.links


def _compare(seed: int, **change: float) -> dict:
    epochs, scene, lost = two_conditions(seed, **change)
    _, conn = apply_mpss(epochs, scene.forward, prior="focal", average=True)
    differ = conn.compare_links("a", "b").significant
    score = score_links(lost, scene.positions, differ, conn.positions, max_distance=scene.reach)
    return score._asdict()


def leaky_series(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two minutes at 250 Hz of 8 series as (epoch, series, time), and their 6 links.

    Delays are 8-60 ms. Each series leaks into each other with a weight of SD 0.1, and has white
    noise at 30% of its amplitude.
    """
    rng = np.random.default_rng(seed)
    weights, delays = draw_wiring(8, 6, (0.008, 0.06), rng)
    series = wire(rhythms(8, 30000, 250.0, rng), weights, delays, 250.0)
    mixing = np.where(np.eye(8), 1, 0.1 * rng.standard_normal((8, 8)))
    data = mixing @ series + 0.3 * rng.standard_normal(series.shape)
    return data.reshape(8, 60, 500).swapaxes(0, 1), weights != 0


def _any_series(seed: int) -> dict:
    data, truth = leaky_series(seed)
    links = find_links(data, sfreq=250.0).significant
    cells = {"found": links & truth, "missed": ~links & truth, "false": links & ~truth}
    return {key: cell.sum() for key, cell in cells.items()}


SCENES = {
    "cut": ("b loses the links into one node", partial(_compare, cut=True)),
    "louder": ("b has one sender half as large again", partial(_compare, louder=1.5)),
    "rarer": ("b is like a, with 15% of the epochs", partial(_compare, share=0.15)),
    "series": ("Links among 8 leaky series", _any_series),
}


def main(argv: list[str] | None = None) -> None:
    """Score the chosen scenes, and write the table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--scenes", nargs="+", choices=list(SCENES), default=list(SCENES))
    parser.add_argument("--seeds", nargs="+", type=int, default=REPORT_SEEDS)
    parser.add_argument("--rerun", action="store_true", help="replace the selected results")
    args = parser.parse_args(argv)
    folder, rows = args.out / "conditions", []
    for name in args.scenes:
        title, run = SCENES[name]
        with mne.use_log_level("warning"):
            runs = [
                cached(folder / f"{name}-{seed}.json", partial(run, seed), args.rerun)
                for seed in args.seeds
            ]
        found, missed, false = (sum(of[key] for of in runs) for key in ("found", "missed", "false"))
        true = found + missed
        share = f"{found} of {true} ({found / true:.0%})" if true else ""
        rows.append([title, share, f"{false / len(runs):.1f}"])
    write_table(args.out / "conditions.rst", ["Scene", "Found", "False per data set"], rows)


if __name__ == "__main__":
    main()
