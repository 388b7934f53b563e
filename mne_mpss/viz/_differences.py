"""How the links of two conditions differ."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    NEGATIVE,
    POSITIVE,
    finish,
    message_figure,
    new_figure,
    plain,
    tidy,
)

if TYPE_CHECKING:
    from ..links import LinkDifferences

_MAX_ROWS = 25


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
