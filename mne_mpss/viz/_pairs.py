"""Values of the pairs of an atlas's regions: as arrows, as matrices and in a circle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from ..connectome import Regions
from ._network import Network, Panel
from ._style import FONT_SIZE, INK, MUTED, SIGNED_COLORS, axes_grid, new_figure, plain

_BAND_COLORS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_MOST_NAMED = 100  # regions in a circle; among more, only the linked ones are named


def pair_network(
    regions: Regions,
    weights: Mapping[str, np.ndarray],
    quantity: str,
    caption: str,
    max_arrows: int,
    is_signed: bool = False,
) -> Network:
    """Make a panel of each title's ``weights`` (target, source) and the regions that they join."""
    stacked = np.array(list(weights.values()))
    count = np.count_nonzero(stacked)
    stacked.flat[np.argsort(-np.abs(stacked), axis=None, kind="stable")[max_arrows:]] = 0
    nodes = np.flatnonzero(stacked.any(axis=(0, 1)) | stacked.any(axis=(0, 2)))
    stacked = stacked[:, nodes][:, :, nodes]
    panels = [
        Panel(title, matrix, nodes=np.unique(matrix.nonzero()))
        for title, matrix in zip(weights, stacked, strict=True)
        if matrix.any()
    ]
    return Network(
        regions.cortex,
        regions.positions[nodes],
        [regions.names[node] for node in nodes],
        panels or [Panel("", stacked[0])],
        float(np.abs(stacked).max(initial=0)),
        quantity,
        [caption]
        + [f"Shown are the strongest {max_arrows} of {count:,}."] * int(count > max_arrows),
        is_signed=is_signed,
    )


def pair_matrices(
    regions: Regions,
    values: Mapping[str, np.ndarray],
    label: str,
    *,
    signed: bool,
    directed: bool,
    ringed: np.ndarray | None = None,
) -> Figure:
    """Draw each title's (target, source) by lobe, with a ring on the pairs ``ringed``."""
    order, lobes = regions.by_lobe()
    figure, axes = axes_grid(len(values), 3, (3.6, 3.1) if len(values) > 1 else (5.0, 4.8))
    for index, (ax, (title, matrix)) in enumerate(zip(axes, values.items(), strict=True)):
        limit = np.abs(matrix).max() or 1.0
        image = ax.imshow(
            matrix[np.ix_(order, order)],
            SIGNED_COLORS if signed else "Purples",
            vmin=-limit * signed,
            vmax=limit,
            interpolation="none",
        )
        if ringed is not None:
            rows, columns = np.nonzero(ringed[index][np.ix_(order, order)])
            ax.scatter(columns, rows, 45, facecolors="none", edgecolors=INK, linewidths=0.7)
        ax.set_title(plain(title), size=FONT_SIZE)
        _rule_off(ax, lobes, directed)
        bar = figure.colorbar(image, ax=ax, shrink=0.6, pad=0.02)
        bar.set_label(label, size=FONT_SIZE - 2)
        bar.ax.tick_params(labelsize=FONT_SIZE - 2)
    return figure


def _rule_off(ax: Axes, lobes: Sequence[str], directed: bool) -> None:
    starts = np.flatnonzero(np.r_[True, np.array(lobes[1:]) != lobes[:-1]])
    for start in starts[1:]:
        ax.axhline(start - 0.5, color=MUTED, linewidth=0.3)
        ax.axvline(start - 0.5, color=MUTED, linewidth=0.3)
    middles = starts + (np.diff(starts, append=len(lobes)) - 1) / 2
    names = [lobes[start] for start in starts.tolist()]
    ax.set_xticks(middles, names, rotation=90)
    ax.set_yticks(middles, names)
    ax.tick_params(length=0, labelsize=FONT_SIZE - 2)
    if directed:
        ax.set_xlabel("source", size=FONT_SIZE - 1)
        ax.set_ylabel("target", size=FONT_SIZE - 1)


def pair_circle(regions: Regions, weights: Mapping[str, np.ndarray], caption: str) -> Figure:
    """Draw each title's positive ``weights`` (target, source) as arrows of one colour."""
    order, lobes = regions.by_lobe()
    # The left hemisphere runs down the left side and the right one down the right, front on top.
    is_left = np.char.startswith(lobes, "L")
    steps = np.arange(len(order)) + np.cumsum(np.r_[True, np.array(lobes[1:]) != lobes[:-1]])
    turns = np.where(is_left, steps, steps[is_left].max(initial=0) - steps)
    angles = np.empty(len(order))
    angles[order] = np.pi / 2 + 2 * np.pi * (turns - np.sign(turns)) / (steps[-1] + 1)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    stacked = np.array(list(weights.values()))
    is_linked = np.abs(stacked + stacked.mT).sum(axis=(0, 1)) > 0

    figure = new_figure(7.0, 7.4, layout=None)
    ax = figure.add_axes((0, 0.05, 1, 0.95), xlim=(-1.62, 1.62), ylim=(-1.62, 1.62), aspect="equal")
    ax.set_axis_off()
    ax.scatter(points[:, 0], points[:, 1], s=14, c=np.where(is_linked, INK, "#C8C8C8"))
    for region in np.flatnonzero(is_linked | (len(order) <= _MOST_NAMED)):
        _name(ax, regions.names[region], angles[region], is_linked[region])
    handles = []
    for index, (title, matrix) in enumerate(weights.items()):
        color = _BAND_COLORS[index % len(_BAND_COLORS)]
        handles += [Line2D([], [], color=color, lw=2, label=plain(title))] * int(matrix.any())
        for target, source in np.argwhere(matrix):
            # Each title bends by another amount, so that one pair's arrows do not cover each other.
            bend = (0.1 + 0.25 * index / len(weights)) * (points[source] + points[target])
            corners = [0.98 * points[source], bend, 0.98 * points[target]]
            path = Path(corners, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
            width = 0.7 + 3 * matrix[target, source] / stacked.max()
            style = {"arrowstyle": "-|>", "mutation_scale": 11, "color": color, "lw": width}
            ax.add_patch(FancyArrowPatch(path=path, **style))
    if handles:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.022), "ncols": 5}
        figure.legend(handles=handles, frameon=False, fontsize=FONT_SIZE - 1, **place)
    figure.text(0.5, 0.008, caption, ha="center", size=FONT_SIZE - 1, color=INK)
    return figure


def _name(ax: Axes, name: str, angle: float, is_linked: bool) -> None:
    is_flipped = np.cos(angle) < 0
    ax.text(
        1.04 * np.cos(angle),
        1.04 * np.sin(angle),
        plain(name, 28),
        rotation=np.degrees(angle) + 180 * is_flipped,
        rotation_mode="anchor",
        ha="right" if is_flipped else "left",
        va="center",
        size=FONT_SIZE - 2.5,
        color=INK if is_linked else MUTED,
    )
