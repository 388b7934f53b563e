"""Line plots: node time courses, spectra and convergence."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.signal import welch

from .._utils.checks import check_count, check_option
from ._network import NO_NODES, has_clusters, node_groups, node_power, pick_nodes, strongest_groups
from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    NEGATIVE,
    SOFT_INK,
    axes_grid,
    finish,
    message_figure,
    moment_unit,
    plain,
    tidy,
)

if TYPE_CHECKING:
    from ..model._connectivity import LaggedConnectivity
    from ..model._model import MPSS
    from ..solvers._fit import Fit


_MAX_COURSES = 12
_MAX_SPECTRA = 6

_MAX_PANELS = 40
_SEGMENT = 2.0  # seconds
_HIGHEST = 100.0  # Hz
_RANGE = 50  # dB below the peak


def plot_time_courses(
    conn: "LaggedConnectivity",
    *,
    picks: Sequence[int | str] | None = None,
    epoch: int | None = None,
    show: bool = True,
) -> Figure:
    """Draw the time courses of the nodes, with their polarities aligned.

    Each node has a panel. Under the uniform prior each cluster has one, with a line per dipole.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result to draw.
    picks : list of int or str, or None
        The nodes, by index or name. The default is the 12 strongest nodes or clusters.
    epoch : int or None
        The epoch to draw. The default is the mean over epochs, in a band of one standard
        deviation that shows the activity which is not locked to the epochs' start.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per node or cluster.
    """
    if not len(conn.names):
        return message_figure(NO_NODES, show)
    courses = conn.time_courses
    note = "Mean ± SD over epochs" if len(courses) > 1 else ""
    if epoch is not None:
        if check_count("epoch", epoch, 0) >= len(courses):
            raise ValueError(f"epoch must be below the {len(courses)} epochs fitted, got {epoch}.")
        courses, note = courses[[epoch]], f"Epoch {epoch}"
    if picks is None:
        groups = strongest_groups(conn, _MAX_COURSES)
        note = ". ".join(filter(None, [note, _left_out(conn, len(groups))]))
    else:
        groups = [np.array([node]) for node in pick_nodes(conn, picks)]

    factor, unit = moment_unit(np.abs(courses[:, np.concatenate(groups)]).max())
    places = _places(conn)
    in_seconds = np.ptp(conn.times) > 3
    times = conn.times * (1 if in_seconds else 1e3)
    figure, axes = axes_grid(len(groups), 3, (2.2, 1.45), sharex=True)
    for ax, group in zip(axes, groups, strict=True):
        _draw_courses(ax, times, factor * courses[:, group])
        title = f"{group[0]}  {plain(places[group[0]], 28)}"
        if len(group) > 1:
            title = f"{plain(places[group[0]], 28)} ({len(group)} dipoles)"
        ax.set_title(title, size=FONT_SIZE, loc="left")
    figure.supxlabel(f"time ({'s' if in_seconds else 'ms'})", size=FONT_SIZE)
    figure.supylabel(f"moment ({unit})", size=FONT_SIZE)
    figure.suptitle(note, size=FONT_SIZE - 1, color=SOFT_INK)
    return finish(figure, show)


def _places(conn: "LaggedConnectivity") -> list[str]:
    """Return the nodes' regions in place of names that are only vertex numbers."""
    named = zip(conn.names, conn.regions or conn.names, strict=True)
    return [region if re.fullmatch(r"[lr]h-\d+", name) else name for name, region in named]


def _left_out(conn: "LaggedConnectivity", n_shown: int) -> str:
    n_groups = len(node_groups(conn))
    kind = "clusters" if has_clusters(conn) else "nodes"
    return f"The {n_shown} strongest of {n_groups} {kind}" if n_shown < n_groups else ""


def _draw_courses(ax: Axes, times: np.ndarray, courses: np.ndarray) -> None:
    """Draw the mean of each node in (epoch, node, time), and the spread of the first."""
    mean = courses.mean(axis=0)
    ax.plot(times, mean[0], color=NEGATIVE, linewidth=1.3, zorder=3)
    ax.plot(times, mean[1:].T, color=MUTED, linewidth=0.5)
    if len(courses) > 1:
        spread = courses[:, 0].std(axis=0, ddof=1)
        low, high = mean[0] - spread, mean[0] + spread
        ax.fill_between(times, low, high, color=NEGATIVE, alpha=0.15, linewidth=0)
    ax.axhline(0, color=MUTED, linewidth=0.5, zorder=0)
    ax.margins(x=0)
    tidy(ax)


def plot_spectra(
    conn: "LaggedConnectivity",
    *,
    measure: str = "pdc",
    freqs: np.ndarray | None = None,
    picks: Sequence[int | str] | None = None,
    show: bool = True,
) -> Figure:
    """Draw a directed spectral measure for each pair, with targets in rows and sources in columns.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result to draw.
    measure : {"pdc", "dtf"}
        Partial directed coherence, or the directed transfer function.
    freqs : array, shape (n_freqs,), or None
        Frequencies in Hz. The default is 0 to half the sampling rate.
    picks : list of int or str, or None
        The nodes, by index or name. The default is the six strongest; under the uniform prior,
        the strongest dipole in each of the six strongest clusters.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per pair, row by row. Those on the diagonal are grey and have their own scale.
    """
    check_option("measure", measure, ("pdc", "dtf"))
    if not len(conn.names):
        return message_figure(NO_NODES, show)
    if picks is None:
        power = node_power(conn)
        nodes = [group[power[group].argmax()] for group in strongest_groups(conn, _MAX_SPECTRA)]
    else:
        nodes = pick_nodes(conn, picks)
    freqs = np.linspace(0, conn.sfreq / 2, 257) if freqs is None else np.sort(np.ravel(freqs))
    spectra = getattr(conn, measure)(freqs)[np.ix_(nodes, nodes)]
    is_self = np.eye(len(nodes), dtype=bool)
    top = 1.05 * (spectra[~is_self].max(initial=0) or 1.0)

    figure, axes = axes_grid(len(nodes) ** 2, len(nodes), (1.15, 0.95), sharex=True)
    for ax, (row, column) in zip(axes, np.ndindex(is_self.shape), strict=True):
        color = MUTED if row == column else NEGATIVE
        ax.plot(freqs, spectra[row, column], color=color, linewidth=1)
        ax.fill_between(freqs, spectra[row, column], color=color, alpha=0.2, linewidth=0)
        ax.set_ylim(0, 1.05 if row == column else top)
        ax.margins(x=0)
        ax.locator_params(nbins=3)
        tidy(ax)
        if row == 0:
            name = plain(conn.names[nodes[column]], 18)
            ax.set_title(f"from {nodes[column]}\n{name}", size=FONT_SIZE - 2)
        if column == 0:
            ax.set_ylabel(f"to {nodes[row]}", size=FONT_SIZE - 1)
    figure.supxlabel("frequency (Hz)", size=FONT_SIZE)
    figure.supylabel(measure.upper(), size=FONT_SIZE)
    if picks is None:
        figure.suptitle(_left_out(conn, len(nodes)), size=FONT_SIZE - 1, color=SOFT_INK)
    return finish(figure, show)


def plot_convergence(model: "MPSS | Fit", *, show: bool = True) -> Figure:
    """Draw the objective after each iteration, and how much it changed.

    Parameters
    ----------
    model : MPSS or Fit
        The result of ``make_mpss`` or of ``solve``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        Two axes: the objective, and the size of its change as a fraction of its last value.
    """
    objective = np.asarray(model.objective, dtype=float)
    if not len(objective):
        return message_figure("Nothing was fitted, so there are no iterations.", show)
    iterations = np.arange(1, len(objective) + 1)
    change = np.abs(np.diff(objective)) / (abs(objective[-1]) or 1.0)
    figure, axes = axes_grid(2, 2, (2.9, 2.0), sharex=True)
    marker = "o" if len(objective) <= 40 else None
    axes[0].plot(iterations, objective, color=NEGATIVE, marker=marker, markersize=3)
    axes[1].plot(iterations[1:], change, color=NEGATIVE, marker=marker, markersize=3)
    if change.any():
        axes[1].set_yscale("log", nonpositive="mask")
    for ax, label in zip(axes, ("objective", "relative change"), strict=True):
        ax.set_xlabel("iteration", size=FONT_SIZE)
        ax.set_ylabel(label, size=FONT_SIZE)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        tidy(ax)
    verdict = "Converged" if model.converged else "Not converged"
    figure.suptitle(f"{verdict} at iteration {len(objective)}", size=FONT_SIZE, color=INK)
    return finish(figure, show)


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
