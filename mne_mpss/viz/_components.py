"""The scalp map and the spectrum of each node, and of the components that were left out."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CloughTocher2DInterpolator

from ..connectivity import scalp_maps_of
from ._recording import from_above
from ._style import (
    FONT_SIZE,
    INK,
    MUTED,
    NEGATIVE,
    SIGNED_COLORS,
    finish,
    message_figure,
    new_figure,
    plain,
)

if TYPE_CHECKING:
    from ..connectivity import LaggedConnectivity

_COLUMNS = 4
_CELL = np.array([2.3, 1.25])  # inches
_PIXELS = 48
_HIGHEST = 60.0  # Hz
_RANGE = 40  # dB below the peak


def plot_components(conn: "LaggedConnectivity", *, show: bool = True) -> Figure:
    """Draw the scalp map and spectrum of each node, and of the 12 strongest components left out.

    Cortex gives a smooth map with one or two poles, and a falling spectrum, often with a peak. The
    eyes are frontal and slow, and muscle is sharp and flat. Maps are seen from above with the nose
    on top, and show EEG if there is any, or else magnetometers. Each has its own scale.

    Parameters
    ----------
    conn : LaggedConnectivity
        A result under the focal prior or with labels.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        With a single axes.
    """
    maps = scalp_maps_of(conn)
    if maps is None or not maps.reasons:
        return message_figure("There are no scalp maps: only newly fitted patches have them.", show)
    n_nodes = len(conn.names)
    titles = [f"{node}  {plain(name, 26)}" for node, name in enumerate(conn.names)]
    titles += [f"left out: {reason}" for reason in maps.reasons[n_nodes:]]
    slots = np.arange(len(titles))
    slots[n_nodes:] += -n_nodes % _COLUMNS  # those left out start a new row
    size = _CELL * (min(_COLUMNS, slots[-1] + 1), 1 + slots[-1] // _COLUMNS)
    figure = new_figure(size[0], size[1], layout=None)
    ax = figure.add_axes((0, 0, 1, 1))
    for index, image in enumerate(scalp_images(maps.positions, maps.fields)):
        row, column = divmod(slots[index], _COLUMNS)
        x, y = _CELL[0] * column + 0.08, size[1] - _CELL[1] * (row + 1) + 0.12
        color = INK if index < n_nodes else MUTED
        ax.text(x, y + 0.93, titles[index], size=FONT_SIZE - 1, color=color)
        extent = (x, x + 0.85, y, y + 0.85)
        ax.imshow(image, SIGNED_COLORS, vmin=-1.3, vmax=1.3, extent=extent, origin="lower")
        _draw_spectrum(ax, maps.frequencies, maps.spectra[index], x + 0.95, y + 0.1)
    ax.set(xlim=(0, size[0]), ylim=(0, size[1]))
    ax.set_axis_off()
    return finish(figure, show)


def scalp_images(positions: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Interpolate fields (component, sensor) to (component, row, column), of peak one."""
    positions = np.nan_to_num(positions)
    points, sensor = np.unique(from_above(positions, positions).T, axis=0, return_inverse=True)
    fields = fields.T
    if len(points) < len(fields):  # planar gradiometers come in pairs
        fields = np.sqrt((sensor.ravel() == np.arange(len(points))[:, np.newaxis]) @ fields**2)
    else:
        fields = fields[np.argsort(sensor.ravel())]
    if np.linalg.matrix_rank(points - points[0]) < 2:
        return np.full((fields.shape[1], 1, 1), np.nan)
    grid = np.linspace(-1, 1, _PIXELS) * np.abs(points).max()
    interpolate = CloughTocher2DInterpolator(points, fields / np.abs(fields).max(axis=0))
    return np.moveaxis(interpolate(*np.meshgrid(grid, grid)), -1, 0)


def _draw_spectrum(ax: Axes, freqs: np.ndarray, power: np.ndarray, x: float, y: float) -> None:
    shown = (freqs > 0) & (freqs <= max(_HIGHEST, freqs[:4].max()))
    level, top = 10 * np.log10(power[shown].clip(1e-300)), freqs[shown].max()
    heights = (1 + (level - level.max()) / _RANGE).clip(0)
    ax.plot([x, x, x + 1.1], [y + 0.75, y, y], color=MUTED, linewidth=0.6)
    ax.plot(x + 1.1 * freqs[shown] / top, y + 0.75 * heights, color=NEGATIVE, linewidth=1)
    small = {"size": FONT_SIZE - 3, "color": MUTED, "va": "top"}
    for share, unit in ((0, ""), (0.5, ""), (1, " Hz")):
        ax.text(x + 1.1 * share, y - 0.03, f"{share * top:.3g}{unit}", small, ha="center")
