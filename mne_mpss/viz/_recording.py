"""The picture of a recording's channels and spectra."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..prepare import History
from ._style import FONT_SIZE, INK, MUTED, finish, message_figure, new_figure, plain, tidy

SENSOR_UNITS = {"eeg": (1e6, "µV"), "mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}
_REASON_COLORS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
_MOST_NAMED = 24
_RANGE_DB = 70


def plot_recording(history: History, *, show: bool = True) -> Figure:
    """Draw which channels were left out and why, and the spectra of those that were used.

    Parameters
    ----------
    history : History
        The ``history`` of a model or of a connectome.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The sensors from above with the nose on top, and then an axes for each sensor type.
    """
    if history.frequencies is None:
        return message_figure("This result was saved without a record of its channels.", show)
    figure = new_figure(4.0 + 3.4 * len(history.spectra), 3.9)
    scalp, *axes = figure.subplots(1, 1 + len(history.spectra))
    _draw_sensors(scalp, history)
    for ax, (kind, power) in zip(axes, history.spectra.items(), strict=True):
        factor, unit = SENSOR_UNITS[kind]
        levels = 10 * np.log10(np.maximum(power[:, 1:] * factor**2, 1e-30))
        ax.plot(history.frequencies[1:], levels.T, color=MUTED, linewidth=0.4, alpha=0.5)
        ax.plot(history.frequencies[1:], np.median(levels, axis=0), color=INK, linewidth=1.3)
        ax.set_ylim(bottom=max(ax.get_ylim()[0], levels.max(initial=0) - _RANGE_DB))
        ax.set_xlabel("frequency (Hz)", size=FONT_SIZE)
        ax.set_ylabel(f"power (dB re 1 ({unit})²/Hz)", size=FONT_SIZE)
        ax.set_title(f"{len(power)} {kind} channels, and their median", size=FONT_SIZE)
        tidy(ax)
    return finish(figure, show)


def from_above(points: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """Project points (n, 3) to (2, n), by their angles on the sphere that fits the ``sensors``."""
    design = np.c_[2 * sensors, np.ones(len(sensors))]
    centre = np.linalg.lstsq(design, np.sum(sensors**2, axis=1))[0][:3]
    x, y, z = (np.reshape(points, (-1, 3)) - centre).T
    tilt, turn = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return np.array([tilt * np.cos(turn), tilt * np.sin(turn)])


def _draw_sensors(ax: Axes, history: History) -> None:
    used = np.nan_to_num(np.vstack(list(history.positions.values())))
    ax.add_patch(Circle((0, 0), 1, fill=False, color=MUTED, linewidth=0.8))
    ax.plot([-0.12, 0, 0.12], [0.99, 1.13, 0.99], color=MUTED, linewidth=0.8)
    x, y = from_above(used, used)
    ax.scatter(x, y, s=12, color=MUTED, label="used", linewidths=0)
    for index, why in enumerate(dict.fromkeys(history.left_out.values())):
        names = [name for name, own in history.left_out.items() if own == why]
        placed = [name for name in names if name in history.lost_positions]
        points = from_above(np.array([history.lost_positions[name] for name in placed]), used)
        color = _REASON_COLORS[index % len(_REASON_COLORS)]
        label = f"{why}: {plain(', '.join(names), 36)}"
        ax.scatter(points[0], points[1], s=34, color=color, marker="X", label=label, linewidths=0)
        for name, point in zip(placed, points.T, strict=True):
            if len(history.lost_positions) <= _MOST_NAMED:
                ax.text(point[0], point[1] + 0.07, plain(name, 12), size=FONT_SIZE - 2, ha="center")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=FONT_SIZE - 2)
    ax.set_title("Channels, from above", size=FONT_SIZE)
    ax.set_aspect("equal")
    ax.set_axis_off()
