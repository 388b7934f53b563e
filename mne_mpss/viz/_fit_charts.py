"""The coefficients as one matrix per lag, and the error of a penalty search."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ._network import MAX_NUMBERED, NO_NODES, between_nodes, pick_nodes
from ._pairs import draw_matrix, find_runs
from ._style import (
    FONT_SIZE,
    NEGATIVE,
    axes_grid,
    finish,
    message_figure,
    milliseconds,
    plain,
    rounded,
    tidy,
)

if TYPE_CHECKING:
    from ..model._connectivity import LaggedConnectivity
    from ..selection._cross_validate import CrossValidation


_BEST: dict[str, Any] = {
    "marker": "o",
    "color": "#E69F00",
    "markeredgecolor": "w",
    "markersize": 8,
    "zorder": 3,
}
_ERROR = "prediction error"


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


def plot_cross_validation(cv: "CrossValidation", *, show: bool = True) -> Figure:
    """Draw the prediction error over a grid of penalties, and mark the best point.

    One penalty gives a curve and two give a plane. Three or more give, for each pair, the plane
    that passes through the best point. Points that were not tried or that failed are left blank.

    Parameters
    ----------
    cv : CrossValidation
        The result of ``cross_validate``, or ``model.cv``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for the curve, or one per plane and last the colour bar's.
    """
    if cv is None:
        raise ValueError("There was no penalty search to plot: the penalties were given.")
    grid, errors = _ascending(cv)
    names = list(grid)
    best = [int(np.searchsorted(grid[name], getattr(cv.best, name))) for name in names]
    varied = [axis for axis, name in enumerate(names) if len(grid[name]) > 1] or [0]

    def through_best(*free: int) -> np.ndarray:
        return errors[tuple(np.s_[:] if axis in free else at for axis, at in enumerate(best))]

    if len(varied) == 1:
        figure, (ax,) = axes_grid(1, 1, (3.4, 2.4))
        name = names[varied[0]]
        _draw_curve(ax, name, grid[name], through_best(*varied), best[varied[0]])
    else:
        pairs = list(combinations(varied, 2))
        planes = np.concatenate([through_best(*pair).ravel() for pair in pairs])
        # The square root spreads the colours over the valley, where the choice is made.
        norm = PowerNorm(0.5, np.nanmin(planes), np.nanmax(planes))
        figure, axes = axes_grid(len(pairs), 3, (3.4 if len(pairs) == 1 else 2.6, 2.5))
        for ax, pair in zip(axes, pairs, strict=True):
            sides = {names[axis]: grid[names[axis]] for axis in pair}
            image = _draw_plane(ax, sides, through_best(*pair), norm)
            ax.plot(best[pair[0]], best[pair[1]], **_BEST)
        bar = figure.colorbar(image, ax=axes, pad=0.02)
        bar.set_label(_ERROR, size=FONT_SIZE)
        bar.ax.tick_params(labelsize=FONT_SIZE - 1)
    chosen = ", ".join(f"{name} = {rounded(getattr(cv.best, name))}" for name in names)
    figure.suptitle(f"Best: {chosen} (error {errors[tuple(best)]:.4g})", size=FONT_SIZE)
    return finish(figure, show)


def _ascending(cv: "CrossValidation") -> tuple[dict[str, np.ndarray], np.ndarray]:
    orders = {name: np.argsort(values) for name, values in cv.grid.items()}
    errors = np.where(np.isfinite(cv.errors), cv.errors, np.nan)[np.ix_(*orders.values())]
    return {name: np.asarray(cv.grid[name])[order] for name, order in orders.items()}, errors


def _draw_curve(ax: Axes, name: str, values: np.ndarray, errors: np.ndarray, best: int) -> None:
    ax.plot(values, errors, color=NEGATIVE, marker="o", markersize=3)
    ax.plot(values[best], errors[best], **_BEST)
    positive = values[values > 0]
    if len(positive) and positive[-1] > 30 * positive[0]:
        if values[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=positive[0])
    ax.set_xlabel(name, size=FONT_SIZE)
    ax.set_ylabel(_ERROR, size=FONT_SIZE)
    tidy(ax)


def _draw_plane(
    ax: Axes, sides: dict[str, np.ndarray], errors: np.ndarray, norm: Normalize
) -> AxesImage:
    image = ax.imshow(
        errors.T, "viridis", norm, aspect="auto", origin="lower", interpolation="none"
    )
    for axis, (name, values) in zip((ax.xaxis, ax.yaxis), sides.items(), strict=True):
        _label_cells(axis, name, values)
    ax.tick_params(labelsize=FONT_SIZE - 1, length=2)
    return image


def _label_cells(axis: Axis, name: str, values: np.ndarray) -> None:
    places = np.arange(0, len(values), -(-len(values) // 5))
    axis.set_ticks(places, [rounded(value, 2) for value in values[places]])
    axis.set_label_text(name, size=FONT_SIZE)
