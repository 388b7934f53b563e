"""When each link is present, and how the links of two conditions differ."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    NEGATIVE,
    POSITIVE,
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
    from ..model._windows import SlidingLinks
    from ..node_links._compare import LinkDifferences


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


def plot_differences(differences: "LinkDifferences", *, show: bool = True) -> Figure:
    """Draw each link's effect in two conditions, with the significant differences first.

    Parameters
    ----------
    differences : LinkDifferences
        From :meth:`~mne_mpss.LaggedConnectivity.compare_links`.
    show : bool
        Whether to show the figure.

    Returns
    -------
    fig : matplotlib.figure.Figure
        A row per link of either condition, up to 25.
    """
    if not differences.linked.any():
        return message_figure("Neither condition has a link to compare.", show)
    effects = np.array([differences.effect_a, differences.effect_b])[:, differences.linked]
    differs, ends = differences.significant[differences.linked], np.argwhere(differences.linked)
    shown = np.lexsort((-np.ptp(effects, axis=0), ~differs))[:_MAX_ROWS]
    figure, rows = new_figure(7, 1.4 + 0.28 * len(shown)), np.arange(len(shown))
    ax = figure.subplots()
    ax.hlines(
        rows,
        effects[0, shown],
        effects[1, shown],
        colors=np.where(differs[shown], INK, MUTED).tolist(),
        linewidth=np.where(differs[shown], 2.2, 0.6),
    )
    # A ring around a dot, so that equal effects do not hide each other.
    dots = ax.plot(effects[0, shown], rows, "o", color=NEGATIVE, markersize=4.5, clip_on=False)
    dots += ax.plot(
        effects[1, shown], rows, "o", color=POSITIVE, mfc="none", ms=8.5, mew=1.5, clip_on=False
    )
    names = [plain(name) for name in differences.names]
    stars = np.where(differences.significant, " *", "")
    ax.set_yticks(rows, [f"{names[j]} → {names[i]}{stars[i, j]}" for i, j in ends[shown]])
    ax.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    ax.set_xlabel("effect (deviance per sample)", size=FONT_SIZE)
    title = (
        f"* {differs.sum()} of {len(differs)} links differ (corrected p ≤ {differences.alpha:g})"
    )
    if not differences.is_tested:
        title = "Not tested: too few blocks"
    if len(shown) < len(differs):
        title += f"; {len(shown)} shown"
    ax.set_title(title, size=FONT_SIZE, loc="left")
    counts = zip(differences.conditions, differences.n_epochs, strict=True)
    key = [f"{plain(name)} ({count} epochs)" for name, count in counts]
    legend = figure.legend(dots, ["a", "b"], loc="outside lower right", ncols=2, frameon=False)
    # Older matplotlib drops a label that starts with an underscore, unless it is set afterwards.
    for text, label in zip(legend.texts, key, strict=True):
        text.set(text=label, size=FONT_SIZE)
    tidy(ax)
    return finish(figure, show)
