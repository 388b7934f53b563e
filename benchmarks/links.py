"""Nodes and links on recordings with no background, beside two peers, and the Berlin benchmark.

    python benchmarks/links.py --out DIR
    python benchmarks/links.py --out DIR --scenes wrong berlin --methods focal --rerun

Each scene, seed and method is computed once and kept in DIR. The tables written there show every
method that has a result for all the seeds of a scene. The default seeds are for reporting: develop
and tune on others. Scenes with a wrong head or real EEG need MNE_MPSS_TEST_DATA (see heads.py).
"""

import sys
from functools import lru_cache, partial
from pathlib import Path

import lagged_scenes
import mne
import numpy as np
from lagged_scenes import SCENES, DataSet, octants
from link_peers import PEERS, strongest_links
from output import cached, write_table
from scenes import source_positions
from scipy.spatial.distance import cdist
from selection import parse_selection

from mne_mpss import Links, apply_mpss
from mne_mpss.metrics import score_links

REPORT_SEEDS = range(3000, 3020)
METHODS = {"focal": "Focal"} | {name: title for name, (title, _) in PEERS.items()}
BERLIN = {"berlin": "No background", "berlin-baseline": "Its baseline as ``background``"}
_NO_LINKS = ("wrong-null", "alpha-null", "skew-null", "scrambled")

Results = dict[tuple[str, str], list[dict]]


def score(data: DataSet, links: np.ndarray, positions: np.ndarray) -> dict:
    """Count the found, missed and false links, and give each linked source's node error."""
    counts = score_links(data.links, data.positions, links, positions, max_distance=data.reach)
    linked = data.positions[data.links.any(axis=0) | data.links.any(axis=1)]
    errors = 1000 * cdist(linked, positions).min(axis=1, initial=np.inf)
    return counts._asdict() | {"nodes": len(positions), "errors_mm": errors}


def score_coupled(data: DataSet, coupled: np.ndarray, positions: np.ndarray) -> dict:
    """Count the linked pairs, those of them that are coupled, and all coupled pairs."""
    pairs = np.triu(data.links | data.links.T)
    found = score_links(pairs, data.positions, coupled, positions, max_distance=data.reach).found
    return {"pairs": pairs.sum(), "pairs_coupled": found, "coupled": np.triu(coupled).sum()}


def score_berlin(data: DataSet, links: Links, positions: np.ndarray) -> dict:
    """Answer CONN by any coupled pair, and DIR by the octants of the strongest one-way link."""
    linked, one_way = data.links.any(), links.significant & ~links.significant.T
    direction = 0
    if one_way.any():
        target, source = np.argwhere(one_way)[links.effect[one_way].argmax()]
        is_right = np.array_equal(octants(positions[[source, target]]), octants(data.positions))
        direction = 1 if linked and is_right else -2
    return {"linked": linked, "conn": 1 if links.coupled.any() == linked else -2, "dir": direction}


@lru_cache(maxsize=1)
def _draw(scene: str, seed: int) -> DataSet:
    return (lagged_scenes.berlin if scene in BERLIN else SCENES[scene][1])(seed)


def _run(scene: str, seed: int, method: str) -> dict:
    print(f"{scene}, seed {seed}: {method}", file=sys.stderr, flush=True)
    data = _draw(scene, seed)
    epochs = data.epochs
    if method in PEERS:
        sources, filters = PEERS[method][1](epochs, data.forward, len(data.positions))
        found = strongest_links(filters @ epochs.get_data(), epochs.info["sfreq"], data.links.sum())
        return score(data, found, source_positions(data.forward)[sources])
    background = data.baseline if scene == "berlin-baseline" else None
    _, conn = apply_mpss(epochs, data.forward, prior="focal", average=True, background=background)
    links, positions = conn.find_links(), conn.positions
    if scene in BERLIN:
        return score_berlin(data, links, positions)
    stable = np.zeros_like(links.significant) if links.stable is None else links.stable
    return (
        score(data, links.significant, positions)
        | score_coupled(data, links.coupled, positions)
        | {"stable": score(data, stable, positions)}
    )


def _mean(runs: list[dict], key: str) -> float:
    return float(np.mean([run[key] for run in runs]))


def _link_cells(runs: list[dict]) -> list[str]:
    """Return the share of true links found, the false per data set, and the node error."""
    found, missed, false = (_mean(runs, key) for key in ("found", "missed", "false"))
    if not found + missed:
        return ["", f"{false:.2f}", ""]
    errors = [run["errors_mm"] for run in runs if run["nodes"]]
    error = f"{np.mean(np.concatenate(errors)):.1f} mm" if errors else "no nodes"
    if 0 < len(errors) < len(runs):
        error += f" (no nodes in {len(runs) - len(errors)})"
    return [f"{found / (found + missed):.0%}", f"{false:.2f}", error]


def _coupled_cells(runs: list[dict]) -> list[str]:
    pairs = _mean(runs, "pairs")
    share = f"{_mean(runs, 'pairs_coupled') / pairs:.0%}" if pairs else ""
    return [share, f"{_mean(runs, 'coupled'):.2f}"]


def _berlin_cell(runs: list[dict], key: str) -> str:
    error = np.std([run[key] for run in runs]) / np.sqrt(max(len(runs) - 1, 1))
    return f"{_mean(runs, key):.2f} ± {error:.2f}"


def write_report(results: Results, out: Path) -> None:
    """Write links.rst, links_peers.rst and berlin.rst, as far as there are results."""
    ours, peers = [], []
    for scene, (title, _) in SCENES.items():
        if runs := results.get((scene, "focal")):
            stable = _link_cells([run["stable"] for run in runs])[:2]
            ours.append([title, *_link_cells(runs), *stable, *_coupled_cells(runs)])
        if any((scene, peer) in results for peer in PEERS):
            each = (results.get((scene, method)) for method in METHODS)
            peers.append([title, *(", ".join(_link_cells(runs)) if runs else "" for runs in each)])
    if ours:
        header = ["Scene", "Found", "False", "Node error", "Found, stable", "False, stable"]
        header += ["Linked pairs coupled", "Coupled pairs"]
        write_table(out / "links.rst", header, ours)
    if peers:
        write_table(out / "links_peers.rst", ["Scene", *METHODS.values()], peers)
    rows = [
        [title, str(len(runs)), _berlin_cell(runs, "conn"), _berlin_cell(runs, "dir")]
        for scene, title in BERLIN.items()
        if (runs := results.get((scene, "focal")))
    ]
    if rows:
        write_table(out / "berlin.rst", ["Berlin benchmark", "Data sets", "CONN", "DIR"], rows)


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, then write the tables."""
    args = parse_selection(argv, __doc__, METHODS, [*SCENES, *BERLIN], REPORT_SEEDS)
    results = {}
    with mne.use_log_level("warning"):
        for scene in [*SCENES, *BERLIN]:
            # The peers are told the number of links, so they sit out where that is the question.
            methods = ["focal"] if scene in (*_NO_LINKS, *BERLIN) else list(METHODS)
            runs = {method: [] for method in methods}
            for seed in args.seeds:
                for method in methods:
                    path = args.out / "links" / scene / f"{method}-{seed}.json"
                    chosen = scene in args.scenes and method in args.methods
                    if chosen or path.exists():
                        compute = partial(_run, scene, seed, method)
                        runs[method].append(cached(path, compute, chosen and args.rerun))
            results |= {
                (scene, name): of for name, of in runs.items() if len(of) == len(args.seeds)
            }
    write_report(results, args.out)


if __name__ == "__main__":
    main()
