"""When each link is present."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ._style import (
    FONT_SIZE,
    SOFT_INK,
    UNSIGNED,
    finish,
    message_figure,
    milliseconds,
    new_figure,
    plain,
    tidy,
)

if TYPE_CHECKING:
    from ..model import SlidingLinks

_MAX_ROWS = 25
_EFFECT_COLORS = LinearSegmentedColormap.from_list("effect", ["#D9BFE0", UNSIGNED, "#2E0F36"])
_EMPTY = "#F0F0F0"


def plot_sliding_links(links: "SlidingLinks", *, show: bool = True) -> Figure:
    """Draw a row per link, coloured by its effect in the windows where it is significant.

    A cell lies at its window's centre, and is as wide as the step between windows. A dot marks a
    window in which the pair is coupled, but no direction can be told.

    Parameters
    ----------
    links : SlidingLinks
        From :meth:`~mne_mpss.SlidingConnectivity.find_links`.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        The links in the order of their first window, then the pairs that never have a direction.
        Of more than 25, the strongest are drawn.
    """
    significant, undirected, effect = links.significant, links.undirected, links.effect
    directed = significant.sum(axis=0) > 0
    pairs = np.argwhere(directed | np.tril(undirected.any(axis=0) & ~directed.T))
    if not len(pairs):
        return message_figure("No window has a link or a coupled pair.", show)
    strongest = (effect * significant).max(axis=0)[tuple(pairs.T)]
    kept = pairs[np.argsort(-strongest, kind="stable")[:_MAX_ROWS]]
    onsets = np.where(directed, significant.argmax(axis=0), len(effect) + undirected.argmax(axis=0))
    kept = kept[np.argsort(onsets[tuple(kept.T)], kind="stable")]
    cells = np.s_[:, kept[:, 0], kept[:, 1]]

    figure = new_figure(7.5, 1.2 + 0.28 * len(kept))
    ax, rows = figure.subplots(), np.arange(len(kept))
    order = np.argsort(links.times)
    times = links.times[order]
    step = np.diff(times).min(initial=links.duration)
    # Every other column is the gap, if any, between two windows.
    edges = np.add.outer(times, [-step / 2, step / 2]).ravel()
    values = np.full((len(kept), len(edges) - 1), np.nan)
    values[:, ::2] = np.where(significant, effect, np.nan)[cells][order].T
    ax.barh(rows, np.ptp(edges), 0.8, edges[0], color=_EMPTY, zorder=0)
    largest = strongest.max() or 1.0
    for row in rows:
        mesh = ax.pcolormesh(
            edges, [row - 0.4, row + 0.4], values[[row]], cmap=_EFFECT_COLORS, vmin=0, vmax=largest
        )
    if directed.any():
        bar = figure.colorbar(mesh, ax=ax, aspect=6 + len(kept), pad=0.02)
        bar.set_label("effect", size=FONT_SIZE)
        bar.ax.tick_params(labelsize=FONT_SIZE - 1)
    windows, dotted = np.nonzero(undirected[cells])
    if len(windows):
        (dots,) = ax.plot(links.times[windows], dotted, "o", color=SOFT_INK, markersize=3.5)
        _add_key(figure, dots)
    names = [plain(name) for name in links.names]
    ax.set_yticks(
        rows, [f"{names[j]} {'→' if directed[i, j] else '–'} {names[i]}" for i, j in kept]
    )
    ax.set(xlim=(edges[0], edges[-1]), ylim=(len(kept) - 0.5, -0.5))
    ax.set_xlabel(f"centre of the {milliseconds(links.duration)} window (s)", size=FONT_SIZE)
    title = f"Significant links (FDR {links.alpha:g} over all windows)"
    if len(kept) < len(pairs):
        title += f": the strongest {len(kept)} of {len(pairs)} rows"
    ax.set_title(title, size=FONT_SIZE, loc="left")
    tidy(ax)
    return finish(figure, show)


def _add_key(figure: Figure, dots: Line2D) -> None:
    label = "coupled, no direction"
    figure.legend([dots], [label], loc="outside lower right", frameon=False, fontsize=FONT_SIZE)
