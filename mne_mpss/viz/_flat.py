"""The flat projection of a network."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from ._legend import INCHES_PER_METRE, Cell, draw_legend, lay_out, legend_height
from ._network import DOT_RADIUS, Network, select_network
from ._painting import paint_network, paint_surface, paint_underlay
from ._style import FONT_SIZE, INK, MUTED, View, finish, new_figure, pick_views
from ._surface import Surface, network_surface

if TYPE_CHECKING:
    from ..model._connectivity import LaggedConnectivity
    from ..node_links._table import Links


def plot_flat(
    conn: "LaggedConnectivity",
    *,
    lags: str | Sequence[int] = "merged",
    views: str | Sequence[str] = ("left", "top", "back"),
    threshold: float = 0.15,
    links: "Links | str | None" = None,
    max_arrows: int | None = 60,
    source_map: bool | np.ndarray = True,
    show: bool = True,
) -> Figure:
    """Draw the links as arrows on a see-through cortex, with matplotlib alone.

    This is the picture of :func:`plot_arrows` without OpenGL. Saved as PDF or SVG, its arrows and
    text stay vectors.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result to draw.
    lags, views, threshold, links, max_arrows, source_map : optional
        As for :func:`plot_arrows`.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per panel and view, and last the legend's.
    """
    sides = pick_views(views)
    network = select_network(
        conn,
        lags=lags,
        threshold=threshold,
        links=links,
        max_arrows=max_arrows,
        source_map=source_map,
    )
    return finish(flat_figure(network, sides), show)


def flat_figure(network: Network, views: list[View]) -> Figure:
    """Draw a network in a new figure."""
    figure = new_figure(1, 1, layout=None)
    draw_flat(figure, network, views, network_surface(network.cortex))
    return figure


def draw_flat(figure: Figure, network: Network, views: list[View], surface: Surface) -> None:
    """Size an empty figure for a network, and draw it."""
    layout = lay_out(network, views)
    below = legend_height(network)
    size = np.array([layout.widths.sum(), layout.heights.sum() + below])
    figure.set_size_inches(*(size * INCHES_PER_METRE))
    for cell in layout.cells:
        corner = layout.widths[: cell.column].sum(), layout.heights[cell.row + 1 :].sum() + below
        extent = np.array([layout.widths[cell.column], layout.heights[cell.row]])
        ax = figure.add_axes((*(corner / size), *(extent / size)))
        draw_cell(ax, network, cell, extent, surface)
    draw_legend(figure.add_axes((0, 0, 1, below / size[1])), network, size[0])


def draw_cell(ax: Axes, network: Network, cell: Cell, extent: np.ndarray, surface: Surface) -> None:
    """Draw one view on axes that span ``extent`` metres."""
    paint_surface(ax, surface, cell.view, np.full((len(surface.points), 3), 0.97), contrast=0.25)
    if network.source_map is not None:
        paint_underlay(ax, surface, cell.view, network.map_fraction(surface))
    if len(network.dots):
        size, at = 2 * DOT_RADIUS, cell.view.project(network.dots)[:, :2]
        dots = EllipseCollection(size, size, 0, units="xy", fc=MUTED, offsets=at, zorder=3)
        dots.set_offset_transform(ax.transData)
        ax.add_collection(dots, autolim=False)
    paint_network(ax, network, cell.panel, cell.view)
    x, y, _ = cell.view.project(cell.centre)
    centred = {"ha": "center", "va": "center"}
    ax.text(x, y + extent[1] / 2 - 0.009, cell.title, centred, size=FONT_SIZE, color=INK)
    for side, letter in zip((-1, 1), cell.view.edges, strict=True):
        beside = x + side * (cell.half_width + 0.005)
        ax.text(beside, y - 0.008, letter, centred, size=FONT_SIZE - 2, color=MUTED)
    ax.set_xlim(x - extent[0] / 2, x + extent[0] / 2)
    ax.set_ylim(y - extent[1] / 2, y + extent[1] / 2)
    ax.set_aspect("equal")
    ax.set_axis_off()
