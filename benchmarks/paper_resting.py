"""The paper's Fig. 5: five dipoles at rest, seen by MEG at 20 dB."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import heads
import mne
import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from output import COLOURS, cached, save_figure, write_table
from scenes import source_positions
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, make_mpss
from mne_mpss.simulation import resting_coef, simulate_network

# The paper names the regions, and gives no coordinates. These are in MNI mm.
_REGIONS = {
    "left occipital": (-18, -95, 5),
    "left temporo-parieto-occipital": (-48, -62, 22),
    "left inferior temporal": (-54, -42, -20),
    "left motor": (-38, -22, 58),
    "right motor": (38, -22, 58),
}
_LEEWAY = 0.01  # a source is the one best seen within so many metres of its region's centre
_NEAR = 0.03
_BAND = (8, 42)  # Hz: Fourier bins 2 to 6 of 30 samples at 250 Hz
_CHECKED_LINKS = [(3, 1, 2), (3, 1, 3), (4, 1, 3), (4, 1, 4)]  # (target, source, lag), from 1


def figure_5(out: Path, replicas: int | None, forward: mne.Forward) -> None:
    """Count the salient dipoles near the truth, and check the signs of the links between them."""
    folder = out / "results" / f"resting-{forward['src'][0]['subject_his_id']}"
    signs = ["right"] * len(_CHECKED_LINKS)
    rows, runs = [["Paper", "96", *signs, "5 of 5"]], []
    for seed in range(replicas or 1):
        fit = partial(_fit, forward=forward, seed=seed)
        default = cached(folder / f"default-{seed}.json", fit)
        suffix = f", seed {seed}" if replicas else ""
        rows.append([f"Default{suffix}", *_cells(default)])
        for name, (title, changes) in _variants(default).items():
            run = cached(folder / f"{name}-{seed}.json", partial(fit, **changes))
            rows.append([f"{title}{suffix}", *_cells(run)])
            if name == "weak":
                runs.append(run)
    links = [f"{source}→{target}, lag {lag}" for target, source, lag in _CHECKED_LINKS]
    write_table(out / "fig5.rst", ["Run", "Near a source", *links, "Own lag 2"], rows)
    save_figure(_plot(runs[0], source_positions(forward)), out / "paper_resting.png")


def _variants(default: dict) -> dict[str, tuple[str, dict]]:
    """Return arguments of ``_fit`` that each change one thing, or at most two."""
    chosen = Penalties(**default["penalties"])

    def scaled(**factors: float) -> dict:
        values = {name: factor * getattr(chosen, name) for name, factor in factors.items()}
        return {"penalties": replace(chosen, **values), "n_components": default["n_components"]}

    variants = {
        "strong": ("``coef_l2`` × 10", scaled(coef_l2=10)),
        "weak": ("``coef_l2`` / 10", scaled(coef_l2=0.1)),
        "bare": ("No ``source_l2``", scaled(source_l2=0)),
        "bare-weak": ("The same, ``coef_l2`` / 10", scaled(source_l2=0, coef_l2=0.1)),
        "state": ("``state`` × 10", scaled(state=10)),
        "tol": ("``tol`` / 100", scaled() | {"tol": 3e-6}),
        "diagonal": ("No ``noise_cov``", {"with_cov": False}),
        "moved": ("Regions mirrored", {"mirrored": True}),
    }
    if (real := heads.real_folder()) is not None:
        other = mne.read_forward_solution(real / "sample" / "sample_fs5-meg-eeg-oct5-fwd.fif")
        variants["head"] = ("Another head", {"forward": mne.pick_types_forward(other, meg=True)})
    return variants


def _cells(run: dict) -> list[str]:
    signs = [_judge_link(run, *link) for link in _CHECKED_LINKS]
    own = [_judge_link(run, node + 1, node + 1, 2) for node in range(len(_REGIONS))]
    n_right = sum(verdict.startswith("right") for verdict in own)
    return [str(np.sum(np.array(run["groups"]) >= 0)), *signs, f"{n_right} of {len(own)}"]


def _in_mni(forward: mne.Forward) -> np.ndarray:
    """Return the sources' positions, those of the sample subject as they lie on the template."""
    left, right = forward["src"]
    if left["subject_his_id"] != "sample_fs5":
        return source_positions(forward)
    return heads.template_mesh()[0][np.r_[left["vertno"], right["vertno"] + left["np"]]]


def _place_sources(forward: mne.Forward, mirrored: bool = False) -> np.ndarray:
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    visibility = np.linalg.norm(fixed["sol"]["data"], axis=0)
    centres = np.array(list(_REGIONS.values())) / 1000 * [-1 if mirrored else 1, 1, 1]
    distances = cdist(centres, _in_mni(forward))
    candidates = distances <= np.maximum(_LEEWAY, distances.min(axis=1, keepdims=True))
    return (candidates * visibility).argmax(axis=1)


def _fit(
    forward: mne.Forward, seed: int, mirrored: bool = False, with_cov: bool = True, **options: Any
) -> dict:
    sources = _place_sources(forward, mirrored)
    truth = simulate_network(forward, resting_coef(), sources=sources, snr_db=20, rng=seed)
    model = make_mpss(
        truth.epochs, forward, truth.noise_cov if with_cov else None, depth=None, **options
    )
    conn = model.connectivity.pick_salient(100, *_BAND)
    distances = cdist(conn.positions, truth.positions)
    nearest = distances.argmin(axis=1)
    # As in the paper, each dipole takes the polarity of the true source that it stands for.
    flips = np.sign(np.sum(conn.time_courses * truth.time_courses[:, nearest], axis=(0, 2)))
    return {
        "groups": np.where(distances.min(axis=1) <= _NEAR, nearest, -1),
        "penalties": vars(model.penalties),
        "n_components": model._gain.shape[1],
        "positions": conn.positions,
        "true_positions": truth.positions,
        "coef": conn.coef * np.outer(flips, flips)[..., np.newaxis],
    }


def _judge_link(run: dict, target: int, source: int, lag: int) -> str:
    """Compare the mean coefficient between two sources' dipoles with the true one."""
    numbers = np.array(run["groups"]) + 1
    block = np.array(run["coef"])[numbers == target][:, numbers == source, lag - 1]
    if not block.size:
        return "no dipoles"
    true_sign = np.sign(resting_coef()[target - 1, source - 1, lag - 1])
    verdict = "right" if np.sign(block.mean()) == true_sign else "wrong"
    return f"{verdict} ({np.mean(np.sign(block) == true_sign):.0%})"


def _plot(run: dict, cortex: np.ndarray) -> Figure:
    figure = Figure((9, 6.6), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=[3, 3.6])
    _plot_dipoles(top, run, cortex)
    _plot_matrices(bottom, run)
    return figure


def _plot_dipoles(figure: SubFigure, run: dict, cortex: np.ndarray) -> None:
    groups, dipoles = np.array(run["groups"]), np.array(run["positions"])
    views = {"From the left": ([1, 2], -1), "From above": ([0, 1], 1), "From behind": ([0, 2], 1)}
    for axes, (title, (plane, across)) in zip(figure.subplots(1, 3), views.items(), strict=True):
        axes.plot(*cortex[:, plane].T, ".", color="0.87", markersize=3)
        for node, name in enumerate(_REGIONS):
            colour, centre = COLOURS[node], np.array(run["true_positions"])[node, plane]
            axes.plot(*dipoles[groups == node][:, plane].T, "D", color=colour, markersize=3)
            axes.plot(*centre, "o", color=colour, mec="k", ms=9, label=f"{node + 1} {name}")
        axes.plot(*dipoles[groups < 0][:, plane].T, "kx", markersize=4, label="over 3 cm away")
        axes.xaxis.set_inverted(across < 0)
        axes.set(title=title, aspect="equal")
        axes.set_axis_off()
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def _plot_matrices(figure: SubFigure, run: dict) -> None:
    groups = np.array(run["groups"])
    shown = np.argsort(groups, kind="stable")[np.sum(groups < 0) :]
    rows = [
        ("True", resting_coef(), np.arange(len(_REGIONS))),
        ("Estimated", np.array(run["coef"])[np.ix_(shown, shown)], groups[shown]),
    ]
    for panels, (title, coef, members) in zip(figure.subplots(2, 5), rows, strict=True):
        limit = np.quantile(np.abs(coef), 0.99)
        nodes, firsts, sizes = np.unique(members, return_index=True, return_counts=True)
        for lag, axes in enumerate(panels):
            image = axes.imshow(coef[:, :, lag], cmap="RdBu_r", vmin=-limit, vmax=limit)
            for axis, divide in ((axes.xaxis, axes.axvline), (axes.yaxis, axes.axhline)):
                axis.set_ticks(firsts + (sizes - 1) / 2, nodes + 1)
                for first in firsts[1:]:
                    divide(first - 0.5, color="0.4", linewidth=0.5)
            axes.tick_params(length=0, labelsize=8)
            axes.set_title(f"{title}, lag {lag + 1}", fontsize=10)
        panels[0].set_ylabel("Target")
        figure.colorbar(
            image, ax=panels, shrink=0.8, pad=0.01, ticks=MaxNLocator(4, steps=[1, 2, 5])
        )
    figure.supxlabel("Source", fontsize=10)
