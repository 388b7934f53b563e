"""The accuracy benchmark's tables and figures."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from output import COLOURS, save_figure, write_table
from scenes import ALL_SCENES, CONTROLS, SCENES
from scipy import stats

Results = dict[tuple[str, str], list[dict]]  # (scene, method): one result per seed

_STYLES = {
    "focal": (COLOURS[1], "o"),
    "uniform": (COLOURS[0], "s"),
    "mne": (COLOURS[6], "v"),
    "eloreta": (COLOURS[5], "^"),
    "lcmv": (COLOURS[2], "D"),
    "gamma-map": (COLOURS[3], "P"),
    "two-stage": (COLOURS[7], "X"),
}


def write_report(results: Results, titles: dict[str, str], out: Path) -> None:
    """Write each table and figure for which there are results."""
    tables: list[tuple[str, Collection[str], str, Callable[[list[dict]], str]]] = [
        ("peak_error", SCENES, "peak_mm", lambda runs: f"{_mean(runs, 'peak_mm'):.1f}"),
        ("awroc", SCENES, "awroc", lambda runs: f"{_mean(runs, 'awroc'):.2f}"),
        ("accuracy_links", SCENES, "false", _link_cell),
        ("controls", CONTROLS, "false", _link_cell),
        ("calibration", ALL_SCENES, "null_p", _calibration_cell),
    ]
    for name, scenes, key, cell in tables:
        shown = {pair: runs for pair, runs in _having(results, key).items() if pair[0] in scenes}
        if shown:
            _write_grid(out / f"{name}.rst", shown, titles, cell)
    if any(scene in SCENES and method in _STYLES for scene, method in results):
        save_figure(_plot_scores(results, titles), out / "accuracy.png")
    if null_results := _having(results, "null_p"):
        save_figure(_plot_calibration(null_results, titles), out / "calibration.png")


def _having(results: Results, key: str) -> Results:
    return {pair: runs for pair, runs in results.items() if key in runs[0]}


def _mean(runs: list[dict], key: str) -> float:
    return float(np.mean([run[key] for run in runs]))


def _percent_found(runs: list[dict]) -> float:
    n_links = _mean(runs, "found") + _mean(runs, "missed")
    return 100 * _mean(runs, "found") / n_links if n_links else np.nan


def _link_cell(runs: list[dict]) -> str:
    false, found = f"{_mean(runs, 'false'):.1f} false", _percent_found(runs)
    return false if np.isnan(found) else f"{found:.0f}% found, {false}"


def _pooled_p(runs: list[dict]) -> np.ndarray:
    return np.sort(np.concatenate([run["null_p"] for run in runs]))


def _calibration_cell(runs: list[dict]) -> str:
    p_values = _pooled_p(runs)
    return f"{np.mean(p_values < 0.05):.1%} of {len(p_values)} below 0.05"


def _write_grid(
    path: Path, results: Results, titles: dict[str, str], cell: Callable[[list[dict]], str]
) -> None:
    methods = [name for name in titles if any(name == method for _, method in results)]
    rows = [
        [ALL_SCENES[scene].title]
        + [cell(results[scene, name]) if (scene, name) in results else "" for name in methods]
        for scene in dict.fromkeys(scene for scene, _ in results)
    ]
    write_table(path, ["Scene", *(titles[name] for name in methods)], rows)


def _plot_scores(results: Results, titles: dict[str, str]) -> Figure:
    scenes = [name for name in SCENES if any(name == scene for scene, _ in results)]
    figure = Figure((10, 1.4 + 0.45 * len(scenes)), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True, width_ratios=[1.6, 1, 1])
    scores: list[tuple[str, str, Callable[[list[dict]], float]]] = [
        ("Peak error (mm)", "peak_mm", lambda runs: _mean(runs, "peak_mm")),
        ("True links found (%)", "found", _percent_found),
        ("False links per data set", "false", lambda runs: _mean(runs, "false")),
    ]
    handles = {}
    for axes, (label, key, score) in zip(panels, scores, strict=True):
        shown = _having(results, key)
        methods = [name for name in _STYLES if any(name == method for _, method in shown)]
        for place, method in enumerate(methods):
            colour, marker = _STYLES[method]
            values = [score(shown[s, method]) if (s, method) in shown else np.nan for s in scenes]
            rows = np.arange(len(scenes)) + 0.7 * ((place + 0.5) / len(methods) - 0.5)
            (handles[titles[method]],) = axes.plot(
                values, rows, marker, color=colour, markersize=5, clip_on=False
            )
        _finish_panel(axes, label, len(scenes))
    panels[1].set_xlim(0, 100)
    panels[0].set_yticks(range(len(scenes)), [SCENES[scene].title for scene in scenes])
    panels[0].set_ylim(len(scenes) - 0.5, -0.5)
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=7, frameon=False, fontsize=9
    )
    return figure


def _finish_panel(axes: Axes, label: str, n_rows: int) -> None:
    for row in range(0, n_rows, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.set_xlabel(label)
    axes.set_xlim(left=0)


def _plot_calibration(results: Results, titles: dict[str, str]) -> Figure:
    """Plot the distribution of p-values in scenes without links, where it should be uniform."""
    methods = list(dict.fromkeys(method for _, method in results))
    scenes = list(dict.fromkeys(scene for scene, _ in results))
    figure = Figure((3.5 + 3.2 * len(methods), 3.4), layout="constrained")
    panels = figure.subplots(1, len(methods), sharey=True, squeeze=False)[0]
    handles = {}
    for (scene, method), runs in results.items():
        line = panels[methods.index(method)].ecdf(
            _pooled_p(runs), color=COLOURS[scenes.index(scene)]
        )
        handles[ALL_SCENES[scene].title] = line
    n_tests = min(len(_pooled_p(runs)) for runs in results.values())
    diagonal, margin = np.array([0, 1]), stats.kstwo.ppf(0.95, n_tests)
    for axes, method in zip(panels, methods, strict=True):
        handles["Uniform, 95% band"] = axes.fill_between(
            diagonal, diagonal - margin, diagonal + margin, color="0.88", zorder=0
        )
        axes.set(title=titles[method], xlabel="p-value", xlim=(0, 1), ylim=(0, 1))
    panels[0].set_ylabel("Share of tests at or below it")
    figure.legend(handles.values(), handles, loc="outside right center", frameon=False, fontsize=9)
    return figure
