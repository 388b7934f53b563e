"""Switch off each rule of the focal prior in turn, and see what is lost without it.

    python benchmarks/rules.py --out DIR [--methods RULE ...] [--scenes NAME ...] [--seeds N ...]

Writes a table for long epochs, with the retest, and one for short windows and averages. Results
are kept in DIR. The default seeds and people are those of tuning, since this chooses the rules.
MNE_MPSS_TEST_DATA must name the folder that holds ``real/``.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import artefact_scenes
import joblib
import lagged_scenes
import mne
import numpy as np
import real_files
import retest
import scenes
import wrong_head_scenes
from output import cached, write_table
from rule_switches import LONG_RULES, SHORT_RULES
from scipy.spatial.distance import cdist
from selection import parse_selection

from mne_mpss import LaggedConnectivity, Penalties, apply_mpss
from mne_mpss.focal._separate import separate
from mne_mpss.metrics import score_links
from mne_mpss.prepare._artefacts import find_heart
from mne_mpss.simulation import resting_coef, simulate_network

# Nodes and links do not depend on the state-space fit, so it is cut short.
_NO_FIT = {"penalties": Penalties(0.1, coef_l2=1000.0), "max_iter": 1, "tol": 0}
_NO_HALVES = {"model._apply.find_again": lambda *args: ()}
_RULES = {"all": ("With every rule", {})} | LONG_RULES | SHORT_RULES


@dataclass(frozen=True)
class Job:
    """The arguments of a fit, and how to score it."""

    inst: mne.BaseEpochs | mne.Evoked
    forward: mne.Forward
    options: dict[str, Any]
    score: Callable[[LaggedConnectivity], dict]


def _score(
    positions: np.ndarray, links: np.ndarray | None, reach: float, conn: LaggedConnectivity
) -> dict:
    distances = cdist(positions, conn.positions).min(axis=1, initial=np.inf)
    found = distances[distances <= reach]
    counts = {"sources": len(positions), "placed": len(found), "mm": 1000 * found.sum()}
    counts["spare"] = max(len(conn.names) - len(found), 0)
    if links is None:
        return counts
    tests = conn.find_links()
    score = score_links(links, positions, tests.significant, conn.positions, max_distance=reach)
    is_wrong = tests.coupled.any() != links.any()
    return counts | score._asdict() | {"miscalled": is_wrong}


def _long(draw: Callable[[int], lagged_scenes.DataSet], seed: int) -> Job:
    data = draw(seed)
    score = partial(_score, data.positions, data.links, data.reach)
    return Job(data.epochs, data.forward, {"background": data.baseline}, score)


def _short(name: str, noise: str, seed: int) -> Job:
    sim, forward = scenes.draw(name, seed)
    score = partial(_score, sim.positions, sim.links, 0.025)
    return Job(sim.epochs, forward, {noise: getattr(sim, noise)}, score)


def _autoregressive(seed: int) -> Job:
    """Five strongly linked patches in the right head, in epochs of 80 samples."""
    options = {"area": 6e-4, "noise": "brain", "n_epochs": 100, "n_times": 80, "rng": seed}
    sim = simulate_network(scenes.scene_forward("eeg64", "all"), resting_coef(), **options)
    score = partial(_score, sim.positions, sim.links, 0.025)
    return Job(sim.epochs, scenes.scene_forward("eeg64"), {}, score)


def _in_wrong_head(name: str, seed: int) -> Job:
    case = wrong_head_scenes.SCENES[name][1](seed)
    score = partial(_score, case.positions, None, 0.04)
    return Job(case.epochs, case.forward, {"noise_cov": case.noise_cov, "tmin": 0}, score)


def _real(name: str) -> Job:
    inputs = real_files.FILES[name].read("oct5")
    vertices = [hemi["vertno"] for hemi in inputs.forward["src"]]

    def score(conn: LaggedConnectivity) -> dict:
        label = real_files.label_at(vertices, conn.source_rms.argmax())
        return {"right": bool(conn.names) and real_files.FILES[name].is_right(label)}

    return Job(inputs.inst, inputs.forward, {"noise_cov": inputs.noise_cov, **inputs.window}, score)


def _person(person: int, task: str) -> Job:
    return Job(*retest.read_person(person, task), {}, retest.describe)


_DRAWN = lagged_scenes.SCENES | artefact_scenes.SCENES | {"berlin": ("", lagged_scenes.berlin)}
_LONG = "meg twelve faint wrong implant brief reciprocal pellegrini berlin heart meg-blinks pops"
LONG = {name: partial(_long, _DRAWN[name][1]) for name in _LONG.split()}
LONG["var"] = _autoregressive
SHORT = {
    **{n: partial(_short, n, "background") for n in ("evoked-5", "meg-brain", "real", "low-pass")},
    **{f"{n}-cov": partial(_short, n, "noise_cov") for n in ("rest-eeg", "real-null")},
    **{n: partial(_in_wrong_head, n) for n in ("spikes-real", "busy", "average", "trials", "weak")},
}


def _remembered(function: Callable) -> Callable:
    """Spare the rules the slow steps that they do not change."""
    results = {}

    def call(*args: Any) -> Any:
        if (key := joblib.hash(args)) not in results:
            results[key] = function(*args)
        return results[key]

    return call


def _run(out: Path, make: partial, title: str, rules: list[str], rerun: bool) -> dict[str, dict]:
    print(title, file=sys.stderr, flush=True)
    read = cache(make)
    shortcuts = {
        "focal._components.separate": _remembered(separate),
        "focal._components.find_heart": _remembered(find_heart),
    }

    def compute(rule: str) -> dict:
        job = read()
        with ExitStack() as stack:
            switches = _RULES[rule][1]
            changes_them = any("_separate." in name for name in switches)
            for name, value in (
                ({} if changes_them else shortcuts) | _NO_HALVES | switches
            ).items():
                stack.enter_context(patch(f"mne_mpss.{name}", value))
            _, conn = apply_mpss(job.inst, job.forward, prior="focal", **_NO_FIT | job.options)
            return job.score(conn)

    with mne.use_log_level("warning"), warnings.catch_warnings():
        return {
            rule: cached(out / "rules" / rule / f"{title}.json", partial(compute, rule), rerun)
            for rule in rules
        }


def _cells(runs: list[dict]) -> list[str]:
    def total(key: str) -> float:
        return sum(run.get(key, 0) for run in runs)

    return [
        f"{total('placed') / max(total('sources'), 1):.1%}",
        f"{total('mm') / max(total('placed'), 1):.1f}",
        f"{total('spare'):.0f}",
        f"{total('found') / max(total('found') + total('missed'), 1):.1%}",
        f"{total('false'):.0f}",
        f"{total('miscalled'):.0f}",
    ]


def main(argv: list[str] | None = None) -> None:
    """Compute the selected results that are missing, and write their tables."""
    names = [*LONG, "retest", *SHORT, "files"]
    args = parse_selection(argv, __doc__, _RULES, names, range(3))

    def run(jobs: dict[Any, partial], rules: list[str]) -> dict[Any, dict[str, dict]]:
        titles = ("-".join(map(str, key)) for key in jobs)
        tasks = (
            joblib.delayed(_run)(args.out, make, title, rules, args.rerun)
            for make, title in zip(jobs.values(), titles, strict=True)
        )
        return dict(zip(jobs, joblib.Parallel(-1)(tasks), strict=True))

    def seeded(group: dict[str, Callable]) -> dict[Any, partial]:
        chosen = [name for name in group if name in args.scenes]
        return {(name, seed): partial(group[name], seed) for name in chosen for seed in args.seeds}

    header = ["Without", "Placed", "mm", "Spare", "Found", "False", "Miscalled"]
    rules = ["all", *(rule for rule in LONG_RULES if rule in args.methods)]
    people = [(person, task) for person in retest.TUNING for task in retest.RUNS]
    fits = run({key: partial(_person, *key) for key in people if "retest" in args.scenes}, rules)
    if (runs := run(seeded(LONG), rules)) or fits:
        rows = []
        for rule in rules:
            total, again, _ = retest.totals({key: fit[rule] for key, fit in fits.items()})[0]
            recur = f"{again} of {total}"
            rows.append([_RULES[rule][0], *_cells([each[rule] for each in runs.values()]), recur])
        write_table(args.out / "rules_long.rst", [*header, "Recur"], rows)

    rules = ["all", *(rule for rule in SHORT_RULES if rule in args.methods)]
    files = list(real_files.FILES) if "files" in args.scenes else []
    if runs := run(seeded(SHORT) | {(name,): partial(_real, name) for name in files}, rules):
        rows = []
        for rule in rules:
            own = [each[rule] for each in runs.values()]
            right = f"{sum(each.get('right', 0) for each in own)} of {len(files)}"
            rows.append([_RULES[rule][0], *_cells(own), right])
        write_table(args.out / "rules_short.rst", [*header, "Real peaks"], rows)


if __name__ == "__main__":
    main()
