"""A cortex, its map and its arrows on matplotlib axes, with no OpenGL."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, TriMesh
from matplotlib.patches import Circle
from matplotlib.tri import Triangulation
from scipy import ndimage

from ._legend import underlay_colors
from ._network import Arrow, Network, Panel
from ._style import FONT_SIZE, INK, UNSIGNED, VIEWS, View
from ._surface import Surface

_LIGHT = np.array([-0.3, 0.4, 0.866])
_PIXEL = 0.001
# Each side's view, and whether it shows the left hemisphere, the right, or (None) both.
_SIDES = {
    "Left, lateral": ("left", True),
    "Left, medial": ("right", True),
    "Right, medial": ("left", False),
    "Right, lateral": ("right", False),
    "Top": ("top", None),
    "Bottom": ("bottom", None),
}


def paint_side(ax: Axes, surface: Surface, side: str, colors: np.ndarray, height: float) -> None:
    """Paint RGB ``colors`` (point, 3) on a named side, in axes that are ``height`` metres high."""
    view, is_left = VIEWS[_SIDES[side][0]], _SIDES[side][1]
    shown = None if is_left is None else surface.is_left == is_left
    paint_surface(ax, surface, view, colors, contrast=0.4, shown=shown)
    frame_view(ax, surface, view, (abs(view.project(surface_spans(surface))[0]), height), side)


def surface_spans(surface: Surface) -> np.ndarray:
    """Return the room in metres that a surface needs along each axis."""
    return np.ptp(surface.points, axis=0) * 1.04


def paint_surface(
    ax: Axes,
    surface: Surface,
    view: View,
    colors: np.ndarray,
    *,
    contrast: float,
    shown: np.ndarray | None = None,
) -> None:
    """Paint a lit surface with RGB ``colors`` (point, 3), far triangles first."""
    points, normals = view.project(surface.points), view.project(surface.normals)
    triangles = surface.triangles
    wanted = normals[triangles, 2].max(axis=1) > -0.1
    if shown is not None:
        wanted &= shown[triangles].all(axis=1)
    triangles = triangles[wanted]
    if not len(triangles):
        return
    triangles = triangles[np.argsort(points[triangles, 2].sum(axis=1))]
    light = 1 - contrast * (1 - np.clip(normals @ _LIGHT, 0, 1))
    mesh = TriMesh(Triangulation(points[:, 0], points[:, 1], triangles), rasterized=True)
    mesh.set_facecolor(colors * light[:, None])
    ax.add_collection(mesh, autolim=False)


def frame_view(
    ax: Axes, surface: Surface, view: View, size: tuple[float, float], title: str
) -> None:
    """Centre a surface in axes that span ``size`` metres, and mark its left and right."""
    x, y, _ = view.project(surface.points.min(axis=0) + surface.points.max(axis=0)) / 2
    ax.set_xlim(x - size[0] / 2, x + size[0] / 2)
    ax.set_ylim(y - size[1] / 2, y + size[1] / 2)
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.set_title(title, size=FONT_SIZE, color=INK, pad=2)
    if view.edges in ("LR", "RL"):
        for place, letter in zip((0.06, 0.94), view.edges, strict=True):
            ax.text(place, 0.92, letter, transform=ax.transAxes, ha="center", size=FONT_SIZE - 2)


def paint_underlay(ax: Axes, surface: Surface, view: View, fraction: np.ndarray) -> None:
    """Paint the largest value (point,) along each line of sight, as if the brain were glass."""
    corners = surface.triangles
    points = view.project(np.r_[surface.points, surface.points[corners].mean(axis=1)])[:, :2]
    values = np.r_[fraction, fraction[corners].mean(axis=1)]
    low = points.min(axis=0) - 6 * _PIXEL
    pixels = np.round((points - low) / _PIXEL).astype(int)
    image = np.zeros(pixels.max(axis=0) + 7)
    np.maximum.at(image, tuple(pixels.T), values)
    image = ndimage.gaussian_filter(ndimage.grey_dilation(image, size=3), 1.0)
    start, stop = low - _PIXEL / 2, low + (np.array(image.shape) - 0.5) * _PIXEL
    ax.imshow(
        underlay_colors(image.T),
        extent=(start[0], stop[0], start[1], stop[1]),
        origin="lower",
        interpolation="bilinear",
        alpha=0.85,
        zorder=2,
    )


def paint_network(ax: Axes, network: Network, panel: Panel, view: View) -> None:
    """Paint the nodes and a panel's arrows."""
    arrows = network.arrows(panel, view)
    outlines = PolyCollection(
        [_outline(arrow, view) for arrow in arrows],
        facecolors=[UNSIGNED if network.is_sketch else arrow.color for arrow in arrows],
        edgecolors="white",
        linewidths=0.3,
        zorder=4,
    )
    ax.add_collection(outlines, autolim=False)
    places, colors = view.project(network.positions), network.node_colors(view)
    nodes = network.nodes_of(panel)
    for rank, node in enumerate(nodes[np.argsort(places[nodes, 2])]):
        x, y = places[node, :2]
        layer = 5 + rank if network.is_numbered else 3
        disc = Circle(
            (x, y), network.node_radius, fc=colors[node], ec="white", lw=0.4, zorder=layer
        )
        ax.add_patch(disc)
        if network.is_numbered:
            style = {"size": FONT_SIZE - 2.5, "weight": "bold", "color": "white", "zorder": layer}
            ax.text(x, y, str(node), style, ha="center", va="center_baseline")


def _outline(arrow: Arrow, view: View) -> np.ndarray:
    line = view.project(np.r_[arrow.shaft, [arrow.tip]])[:, :2]
    ahead = np.diff(line, axis=0)
    aside = ahead[:, ::-1] * [1, -1] / np.linalg.norm(ahead, axis=1, keepdims=True)
    shaft, barb = aside * arrow.width / 2, aside[-1] * arrow.head_width / 2
    head = [line[-2] + barb, line[-1], line[-2] - barb]
    return np.r_[line[:-1] + shaft, head, (line[:-1] - shaft)[::-1]]
