"""The coefficients as one matrix per lag."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._network import MAX_NUMBERED, between_nodes
from ._pairs import draw_matrix, find_runs
from ._picks import NO_NODES, pick_nodes
from ._style import FONT_SIZE, axes_grid, finish, message_figure, milliseconds, plain

if TYPE_CHECKING:
    from ..connectivity import LaggedConnectivity


def plot_matrix(
    conn: "LaggedConnectivity", *, picks: Sequence[int | str] | None = None, show: bool = True
) -> Figure:
    """Draw the coefficients of each lag, with targets in rows and sources in columns.

    All lags share one colour scale, which ends at the largest coefficient between two nodes. A
    node's effect on itself, on the diagonal, may exceed it.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result to draw.
    picks : list of int or str, or None
        The nodes, by index or name, in the order to draw. The default is all, grouped by cluster.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per lag, and last the colour bar's.
    """
    if not len(conn.names):
        return message_figure(NO_NODES, show)
    by_cluster = np.argsort(conn.clusters, kind="stable")
    nodes = by_cluster if picks is None else np.array(pick_nodes(conn, picks))
    coef = conn.coef[np.ix_(nodes, nodes)]
    largest = np.abs(coef).max()
    limit = np.abs(between_nodes(coef)).max() or largest or 1.0
    clusters = np.asarray(conn.clusters)[nodes].tolist()
    side = 1.5 if len(nodes) <= 10 else 2.3
    figure, axes = axes_grid(
        len(conn.lags), 5 if len(nodes) <= 10 else 3, (side + 0.2, side + 0.35), "compressed"
    )
    for lag, ax in enumerate(axes):
        image = draw_matrix(ax, coef[..., lag], signed=True, limit=limit, groups=clusters)
        ax.set_title(f"Lag {lag + 1} ({milliseconds(conn.lags[lag])})", size=FONT_SIZE)
        _label(ax, conn.names, nodes, clusters)
    bar = figure.colorbar(
        image,
        ax=axes,
        shrink=1.0 if len(nodes) <= 10 else 0.6,
        aspect=20,
        pad=0.015,
        extend="both" if largest > limit else None,
    )
    bar.set_label("coefficient", size=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE - 1)
    return finish(figure, show)


def _label(ax: Axes, names: list[str], nodes: np.ndarray, clusters: list[int]) -> None:
    """Name the nodes, or the clusters if there are too many nodes."""
    if len(nodes) <= MAX_NUMBERED:
        places, short, unit = np.arange(len(nodes)), [str(node) for node in nodes], ""
        long = [f"{plain(names[node], 24)}  {node}" for node in nodes]
    else:
        starts, sizes = find_runs(clusters)
        roomy = sizes >= len(nodes) / 25
        places, unit = (starts + (sizes - 1) / 2)[roomy], " cluster"
        long = short = [str(clusters[start]) for start in starts[roomy]]
        if not roomy.any():
            places, unit = np.arange(0, len(nodes), -(-len(nodes) // 12)), " node"
            long = short = [str(node) for node in nodes[places]]
    is_first = ax.get_subplotspec().is_first_col()  # type: ignore[union-attr]
    ax.set_xticks(places, short, rotation=90 if len(places) > 10 else 0)
    ax.set_yticks(places, long if is_first else short)
    ax.tick_params(labelsize=FONT_SIZE - (1 if len(places) <= 10 else 3))
    ax.set_xlabel(f"source{unit}", size=FONT_SIZE)
    ax.set_ylabel(f"target{unit}" if is_first else "", size=FONT_SIZE)
