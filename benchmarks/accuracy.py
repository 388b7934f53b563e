"""Compare both priors with MNE-Python's inverse methods and with two-stage Granger tests.

    python benchmarks/accuracy.py --out DIR
    python benchmarks/accuracy.py --out DIR --methods focal focal-cov --rerun

Each scene, seed and method is computed once and kept in DIR. The tables and figures written
there show every method that has a result for all the seeds of a scene. The default seeds are
for reporting: develop and tune on others.
"""

import sys
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import baselines
import mne
import numpy as np
import scenes
from accuracy_report import Results, write_report
from output import cached
from scipy.spatial.distance import cdist
from selection import parse_selection

from mne_mpss import LaggedConnectivity, apply_mpss
from mne_mpss.simulation import Simulation

REPORT_SEEDS = range(1000, 1010)


def _truth(simulation: Simulation, forward: mne.Forward) -> dict:
    """Score the true map on the coarse grid, to show what a perfect estimate would get."""
    moments = simulation.time_courses.std(axis=(0, 2))
    return scenes.score_map(simulation, forward, simulation.patterns_on(forward) @ moments)


def _inverse(simulation: Simulation, forward: mne.Forward, name: str) -> dict:
    kernel = baselines.INVERSES[name][1](simulation, forward)
    return scenes.score_map(simulation, forward, baselines.source_rms(kernel, simulation.epochs))


def _two_stage(simulation: Simulation, forward: mne.Forward) -> dict:
    """Test the minimum-norm series of the sources nearest to the true positions."""
    kernel = baselines.INVERSES["mne"][1](simulation, forward)
    nearest = cdist(simulation.positions, scenes.source_positions(forward)).argmin(axis=1)
    series = kernel[nearest] @ simulation.epochs.get_data(copy=False)
    p_values = baselines.granger_p_values(series, scenes.ORDER)
    score = scenes.score_links(simulation, baselines.discoveries(p_values), simulation.positions)
    return score | _null_p_values(simulation, p_values)


def _mpss(simulation: Simulation, forward: mne.Forward, prior: str, noise: str) -> dict:
    conn = _fit(simulation, forward, prior, noise)
    result = scenes.score_map(simulation, forward, conn.source_rms)
    if prior == "uniform":
        return result
    score = scenes.score_links(simulation, conn.find_links().significant, conn.positions)
    return result | score | {"nodes": len(conn.names)}


def _true_regions(simulation: Simulation, forward: mne.Forward) -> dict:
    links = _fit(simulation, forward, simulation.labels_on(forward), "background").find_links()
    score = scenes.score_links(simulation, links.significant, simulation.positions)
    return score | _null_p_values(simulation, links.p_value)


def _fit(
    simulation: Simulation, forward: mne.Forward, prior: str | list, noise: str
) -> LaggedConnectivity:
    """Fit with one argument for the noise: ``background`` or ``noise_cov``."""
    given = {noise: getattr(simulation, noise)}
    return apply_mpss(simulation.epochs, forward, prior=prior, **given)[1]


def _null_p_values(simulation: Simulation, p_values: np.ndarray) -> dict:
    if simulation.links.any():
        return {}
    return {"null_p": p_values[~np.eye(len(p_values), dtype=bool)]}


METHODS: dict[str, tuple[str, Callable[[Simulation, mne.Forward], dict]]] = {
    "focal": ("Focal", partial(_mpss, prior="focal", noise="background")),
    "focal-cov": ("Focal, covariance only", partial(_mpss, prior="focal", noise="noise_cov")),
    "uniform": ("Uniform", partial(_mpss, prior="uniform", noise="background")),
    "uniform-cov": ("Uniform, covariance only", partial(_mpss, prior="uniform", noise="noise_cov")),
    **{
        name: (title, partial(_inverse, name=name))
        for name, (title, _) in baselines.INVERSES.items()
    },
    "truth": ("True map", _truth),
    "regions": ("True regions as labels", _true_regions),
    "two-stage": ("Two-stage, true positions", _two_stage),
}

_draw = lru_cache(maxsize=1)(scenes.draw)


def _run(scene: str, seed: int, method: str) -> dict:
    print(f"{scene}, seed {seed}: {method}", file=sys.stderr, flush=True)
    return METHODS[method][1](*_draw(scene, seed))


def _path(out: Path, scene: str, seed: int, method: str) -> Path:
    return out / "results" / scene / f"{method}-{seed}.json"


def _collect(out: Path, seeds: list[int]) -> Results:
    return {
        (scene, method): [
            cached(_path(out, scene, seed, method), partial(_run, scene, seed, method))
            for seed in seeds
        ]
        for scene in scenes.ALL_SCENES
        for method in METHODS
        if all(_path(out, scene, seed, method).exists() for seed in seeds)
    }


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, then write the tables and figures."""
    args = parse_selection(argv, __doc__, METHODS, scenes.ALL_SCENES, REPORT_SEEDS)
    args.out.mkdir(parents=True, exist_ok=True)
    with mne.use_log_level("warning"):
        for scene in args.scenes:
            if scenes.ALL_SCENES[scene].sensors == "recorded" and not scenes.recording_path():
                print(f"Skipping {scene}: see MNE_MPSS_TEST_DATA in scenes.py.", file=sys.stderr)
                continue
            # The controls are traps for link tests, so methods that only map sit them out.
            testers = ("focal", "focal-cov", "regions", "two-stage")
            methods = [name for name in args.methods if scene in scenes.SCENES or name in testers]
            for seed in args.seeds:
                for method in methods:
                    path = _path(args.out, scene, seed, method)
                    cached(path, partial(_run, scene, seed, method), args.rerun)
    titles = {name: title for name, (title, _) in METHODS.items()}
    write_report(_collect(args.out, args.seeds), titles, args.out)


if __name__ == "__main__":
    main()
