"""The power spectrum of each node."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from ._picks import NO_NODES, strongest_groups
from ._style import FONT_SIZE, NEGATIVE, axes_grid, finish, message_figure, plain, tidy

if TYPE_CHECKING:
    from ..connectivity import LaggedConnectivity

_MAX_PANELS = 40
_SEGMENT = 2.0  # seconds
_HIGHEST = 100.0  # Hz
_RANGE = 50  # dB below the peak


def plot_node_spectra(conn: "LaggedConnectivity", *, show: bool = True) -> Figure:
    """Draw the power spectrum of each node's time course, up to 100 Hz.

    Cortex gives a falling spectrum, often with a peak. One that rises above 20 Hz suggests
    muscle. The time courses are the fit's, in which weak frequencies are shrunk most.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per node, or under the uniform prior per cluster; at most the 40 strongest.
    """
    if not len(conn.names):
        return message_figure(NO_NODES, show)
    courses = conn.time_courses
    length = min(courses.shape[2], round(_SEGMENT * conn.sfreq))
    freqs, power = welch(1e9 * courses, conn.sfreq, nperseg=length)
    shown = (freqs > 0) & (freqs <= max(_HIGHEST, freqs[:4].max()))
    groups = strongest_groups(conn, _MAX_PANELS)
    figure, axes = axes_grid(len(groups), 4, (1.9, 1.4), sharex=True)
    for ax, group in zip(axes, groups, strict=True):
        level = 10 * np.log10(np.maximum(power[:, group].mean(axis=(0, 1))[shown], 1e-30))
        ax.plot(freqs[shown], level, color=NEGATIVE, linewidth=1.2)
        ax.set_ylim(max(level.min(), level.max() - _RANGE) - 2, level.max() + 2)
        title = f"{group[0]}  {plain(conn.names[group[0]], 24)}"
        if len(group) > 1:
            title = f"Cluster {conn.clusters[group[0]]}"
        ax.set_title(title, size=FONT_SIZE, loc="left")
        tidy(ax)
    figure.supxlabel("frequency (Hz)", size=FONT_SIZE)
    figure.supylabel("power (dB re 1 (nA·m)²/Hz)", size=FONT_SIZE)
    return finish(figure, show)
