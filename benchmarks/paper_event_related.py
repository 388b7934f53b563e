"""The paper's Fig. 6: event-related EEG at 5 dB, against other inverse methods."""

from functools import partial
from itertools import product
from pathlib import Path

import baselines
import mne
import numpy as np
from matplotlib.figure import Figure
from output import COLOURS, cached, save_figure, write_table
from scenes import CM2, source_positions

from mne_mpss import apply_mpss
from mne_mpss.metrics import awroc, rrse
from mne_mpss.simulation import simulate_event_related

_DESIGNS = list(product((2, 5), (6, 15)))  # the number of sources, and their area in cm²
_WINDOW = {"tmin": 0.056, "tmax": 0.192}
_METHODS = {"mpss": "MPSS"} | {name: title for name, (title, _) in baselines.INVERSES.items()}
_SCORES = {"awroc": "AWROC", "rrse_mean": "RRSE of the mean", "rrse_trials": "RRSE of the trials"}


def figure_6(out: Path, replicas: int | None, forward: mne.Forward) -> None:
    """Score each method's map and time courses on every design."""
    folder = out / "results" / f"event-related-{forward['src'][0]['subject_his_id']}"
    runs: dict[str, list[dict]] = {method: [] for method in _METHODS}
    for replica, (n_nodes, area), method in product(range(replicas or 20), _DESIGNS, _METHODS):
        path = folder / f"{method}-{n_nodes}x{area}-{replica}.json"
        runs[method].append(cached(path, partial(_fit, forward, n_nodes, area, replica, method)))
    scores = {key: [[run[key] for run in runs[name]] for name in _METHODS] for key in _SCORES}
    rows = [
        [title, *(_quartiles(scores[key][row]) for key in _SCORES)]
        for row, title in enumerate(_METHODS.values())
    ]
    write_table(out / "fig6.rst", [f"{len(runs['mpss'])} data sets", *_SCORES.values()], rows)
    save_figure(_plot(scores), out / "paper_event_related.png")


def _fit(forward: mne.Forward, n_nodes: int, area: int, replica: int, method: str) -> dict:
    rng = np.random.default_rng([n_nodes, area, replica])
    simulation = simulate_event_related(forward, n_nodes, area=area * CM2, rng=rng)
    window = simulation.epochs.copy().crop(**_WINDOW)
    if method == "mpss":
        stcs, _ = apply_mpss(window, forward, simulation.noise_cov, depth=None)
        estimate = np.array([stc.data for stc in stcs])
    else:
        estimate = baselines.INVERSES[method][1](simulation, forward) @ window.get_data()
    samples = simulation.epochs.time_as_index(window.times, use_rounding=True)
    patterns = simulation.patterns.toarray()
    truth = patterns @ simulation.time_courses[..., samples]
    strength = np.linalg.norm(estimate.mean(axis=0), axis=1)
    return {
        "awroc": awroc(patterns.any(axis=1), strength, source_positions(forward)),
        "rrse_mean": rrse(truth, estimate, average=True),
        "rrse_trials": rrse(truth, estimate),
    }


def _quartiles(values: list[float]) -> str:
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def _plot(scores: dict[str, list[list[float]]]) -> Figure:
    figure = Figure((9, 2.6), layout="constrained")
    panels = figure.subplots(1, len(_SCORES), sharey=True)
    for axes, (key, label) in zip(panels, _SCORES.items(), strict=True):
        axes.boxplot(
            scores[key],
            orientation="horizontal",
            medianprops={"color": COLOURS[1], "linewidth": 2},
            flierprops={"markersize": 3},
        )
        axes.set_xlabel(f"{label} ({'higher' if key == 'awroc' else 'lower'} is better)")
    panels[0].set_yticks(range(1, len(_METHODS) + 1), _METHODS.values())
    panels[0].invert_yaxis()
    return figure
