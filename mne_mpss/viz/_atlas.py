"""Links between regions, as a matrix and as MNE's circle plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._utils.warn import warn
from ..connectivity import LaggedConnectivity
from ..links import Links
from ..study import GroupDifferences, GroupLinks, regions_of
from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    SIGNED_COLORS,
    SOFT_INK,
    UNSIGNED,
    finish,
    message_figure,
    new_figure,
    plain,
)

_STRENGTH_COLORS = LinearSegmentedColormap.from_list("strength", ["#FFFFFF", UNSIGNED, "#35103F"])
_UNTESTED = "#E4E4E4"
_ROOMY = 12  # regions
_RING = 9  # the inner radius of MNE's ring of nodes


@dataclass(frozen=True)
class _View:
    """What is drawn. ``values`` (target, source) is NaN where nothing was tested."""

    names: list[str]
    positions: np.ndarray | None
    values: np.ndarray
    significant: np.ndarray
    quantity: str
    is_signed: bool = False


def plot_regions(
    result: LaggedConnectivity | GroupLinks | GroupDifferences,
    labels: Sequence[mne.Label] | None = None,
    *,
    links: Links | None = None,
    show: bool = True,
) -> Figure:
    """Draw a subject's or a group's links on an atlas, as a matrix and on a circle.

    The matrix has the regions that hold a node, with targets in rows and a dot on each
    significant link. The circle has all regions, with the left hemisphere on the left and the
    front at the top, and an arrow for each significant link. It needs mne-connectivity.

    Parameters
    ----------
    result : LaggedConnectivity | GroupLinks | GroupDifferences
        One subject's connectivity, or the result of a group test.
    labels : list of mne.Label | None
        For one subject, the regions that its nodes are pooled by. Two regions show their
        strongest significant link, or else their strongest. None takes each node as a region.
    links : Links | None
        For one subject, the result of ``find_links``. By default that is called here.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The matrix's axes, the colour bar's and the circle's.
    """
    view = _view(result, labels, links)
    tested = np.isfinite(view.values)
    if not tested.any():
        return message_figure("No two regions hold a node, so there is no link to draw.", show)
    left, right = _by_side(view)
    occupied = tested.any(axis=0) | tested.any(axis=1)
    shown = [region for region in left + right if occupied[region]]
    limit = np.abs(view.values[tested]).max() or 1.0
    scale = Normalize(-limit if view.is_signed else 0, limit)

    has_circle = find_spec("mne_connectivity") is not None
    if not has_circle:
        warn("Only the matrix is drawn: for the circle, run `pip install mne-connectivity`.")
    side = float(np.clip(3.5 + 0.09 * len(view.names), 5, 9))
    figure = new_figure(side * (1.15 + has_circle), side)
    _draw_matrix(figure.add_subplot(1, 1 + has_circle, 1), view, shown, scale)
    if has_circle:
        _draw_circle(figure.add_subplot(1, 2, 2, polar=True), view, (left, right), occupied, scale)
    return finish(figure, show)


def _view(result: object, labels: Sequence[mne.Label] | None, links: Links | None) -> _View:
    if isinstance(result, LaggedConnectivity):
        return _subject_view(result, labels, links)
    if not isinstance(result, GroupLinks | GroupDifferences):
        raise TypeError(
            "result must be a LaggedConnectivity or the result of a group test, got "
            f"{type(result).__name__}. For one subject, call plot_regions(conn, labels, links=...)."
        )
    if labels is not None or links is not None:
        raise ValueError("A group's result has its own regions and links. Drop labels and links.")
    if isinstance(result, GroupLinks):
        counts = np.where(np.isfinite(result.effect), result.n_detected, np.nan)
        quantity = f"subjects that show the link, of {len(result.subjects)}"
        return _View(result.names, result.positions, counts, result.significant, quantity)
    quantity = "effect: {} minus {}".format(*map(plain, result.compared))
    change = result.effect_a - result.effect_b
    return _View(result.names, result.positions, change, result.significant, quantity, True)


def _subject_view(
    conn: LaggedConnectivity, labels: Sequence[mne.Label] | None, links: Links | None
) -> _View:
    names, positions, region_of = conn.names, conn.positions, np.arange(len(conn.names))
    if labels is not None:
        names, positions, region_of = regions_of(conn, labels)
    links = conn.find_links() if links is None else links
    if not isinstance(links, Links) or links.names != conn.names:
        raise ValueError("links must be the result of find_links on these nodes.")
    if outside := [name for name, region in zip(conn.names, region_of, strict=True) if region < 0]:
        warn(f"These nodes lie in none of the labels, and are not drawn: {', '.join(outside)}.")
    values = np.full((len(names), len(names)), np.nan)
    significant = np.zeros(values.shape, bool)
    ranking = np.lexsort([links.effect.ravel(), links.significant.ravel()])
    for target, source in zip(*np.unravel_index(ranking, links.effect.shape), strict=True):
        cell = region_of[target], region_of[source]
        if target != source and min(cell) >= 0 and links.tested[[target, source]].all():
            values[cell] = links.effect[target, source]
            significant[cell] = links.significant[target, source]
    return _View(names, positions, values, significant, "effect")


def _by_side(view: _View) -> tuple[list[int], list[int]]:
    """Return the regions of each hemisphere, from front to back."""
    x, y, _ = np.zeros((3, len(view.names))) if view.positions is None else view.positions.T
    is_left = [
        name.endswith("-lh") or (at < 0 and not name.endswith("-rh"))
        for name, at in zip(view.names, x, strict=True)
    ]
    order = np.argsort(-y, kind="stable").tolist()
    return [i for i in order if is_left[i]], [i for i in order if not is_left[i]]


def _colors(view: _View) -> LinearSegmentedColormap:
    return SIGNED_COLORS if view.is_signed else _STRENGTH_COLORS


def _wrapped(names: list[str]) -> list[str]:
    """Put a name's coordinates on a second line, where there is room."""
    joint = "\n(" if len(names) <= _ROOMY else " ("
    return [plain(name, 36).replace(" (", joint) for name in names]


def _font_size(n_names: int) -> float:
    return float(np.clip(FONT_SIZE - n_names / 20, 4, FONT_SIZE - 1))


def _draw_matrix(ax: Axes, view: _View, shown: list[int], scale: Normalize) -> None:
    block, size = np.ix_(shown, shown), _font_size(len(shown))
    colors = _colors(view).with_extremes(bad=_UNTESTED)
    image = ax.imshow(view.values[block], colors, scale, interpolation="none")
    rows, columns = np.nonzero(view.significant[block])
    ax.scatter(columns, rows, min(40, 600 / len(shown)), "white", edgecolors=INK, linewidths=0.8)
    names = _wrapped([view.names[region] for region in shown])
    ax.set_xticks(range(len(shown)), names, rotation=90)
    ax.set_yticks(range(len(shown)), names)
    ax.tick_params(length=0, labelsize=size)
    ax.set_xlabel("source", size=FONT_SIZE)
    ax.set_ylabel("target", size=FONT_SIZE)
    ax.set_title("Dots: significant. Grey: not measured.", size=FONT_SIZE, color=SOFT_INK)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_label(view.quantity, size=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE - 1)
    if np.all(np.nan_to_num(view.values) % 1 == 0):
        bar.locator = MaxNLocator(integer=True)


def _draw_circle(
    ax: Axes,
    view: _View,
    sides: tuple[list[int], list[int]],
    occupied: np.ndarray,
    scale: Normalize,
) -> None:
    from mne_connectivity.viz import plot_connectivity_circle

    angles = np.empty(len(view.names))
    for regions, turn in zip(sides, (1, -1), strict=True):
        angles[regions] = (90 + turn * np.linspace(0, 180, len(regions) + 2)[1:-1]) % 360
    width = min(180 / (max(map(len, sides)) + 1), 25)
    names = _wrapped(view.names)
    targets, sources = np.nonzero(view.significant & ~np.eye(len(names), dtype=bool))
    plot_connectivity_circle(
        view.values[targets, sources],
        names,
        indices=(sources, targets),
        node_angles=angles,
        node_width=width,
        node_colors=[MUTED if has_node else _UNTESTED for has_node in occupied],
        node_edgecolor="white",
        node_linewidth=0.5,
        facecolor="white",
        textcolor=INK,
        linewidth=2,
        colormap=_colors(view),
        vmin=scale.vmin,
        vmax=scale.vmax,
        colorbar=False,
        fontsize_names=_font_size(len(names)),
        padding=2
        + max(len(line) for name in names for line in name.split("\n"))
        * min(0.35, 12 / len(names)),
        ax=ax,
        interactive=False,
        show=False,
    )
    _add_directions(ax, np.radians(angles), np.radians(width))
    words = (
        "Arrows: significant, from source to target." if len(targets) else "None is significant."
    )
    ax.set_title(words, size=FONT_SIZE, color=SOFT_INK)


def _add_directions(ax: Axes, angles: np.ndarray, width: float) -> None:
    """Give MNE's lines a head, and let them leave and enter a region at different places."""
    for line in [patch for patch in ax.patches if isinstance(patch, PathPatch)]:
        points = np.asarray(line.get_path().vertices)
        centres = angles[np.abs(points[:, :1] - angles).argmin(axis=1)]
        points[:, 0] = centres + (points[:, 0] - centres) / 2 + np.array([-1, -1, 1, 1]) * width / 4
        line.set_path_effects([withStroke(linewidth=2.8, foreground=MUTED)])  # for faint links
        head = {"arrowstyle": "-|>", "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
        head |= {"facecolor": line.get_edgecolor(), "edgecolor": SOFT_INK, "linewidth": 0.5}
        ax.annotate("", (points[-1, 0], _RING), (points[-1, 0], _RING - 0.5), arrowprops=head)
