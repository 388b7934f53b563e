"""A source map on the cortex, with matplotlib alone."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from .._utils.checks import check_number
from ..connectivity import cortex_of
from ._painting import paint_side, surface_spans
from ._style import FONT_SIZE, INK, finish, moment_unit, new_figure
from ._surface import GYRUS, Surface, check_source_map

if TYPE_CHECKING:
    from ..connectivity import LaggedConnectivity

_SIDES = ("Left, lateral", "Top", "Right, lateral", "Left, medial", "Bottom", "Right, medial")


def plot_source_map(
    conn: "LaggedConnectivity",
    source_map: np.ndarray | None = None,
    *,
    threshold: float = 0.25,
    label: str | None = None,
    show: bool = True,
) -> Figure:
    """Draw the strength of the sources on six views of the cortex, without OpenGL.

    The forward's own mesh is smoothed to open its folds, and sulci are shaded darker.

    Parameters
    ----------
    conn : LaggedConnectivity
        The result, which gives the cortex.
    source_map : array, shape (n_sources,), or None
        Values whose magnitude is drawn, such as one column of ``stc.data``. The default is
        ``conn.source_rms``, the root mean square over epochs and time.
    threshold : float
        Values below this fraction of the peak are left uncoloured.
    label : str or None
        The colour bar's label, for values in any unit. By default they are taken to be in A·m.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes per view, and last the colour bar's.
    """
    threshold = check_number("threshold", threshold, 0, 0.99)
    values = check_source_map(
        conn.source_rms if source_map is None else source_map, cortex_of(conn)
    )
    peak = values.max()
    factor, unit = moment_unit(peak) if label is None else (1.0, "")
    label = label or f"{'source RMS' if source_map is None else 'source strength'} ({unit})"

    folded = Surface.from_cortex(cortex_of(conn))
    opened, shade = folded.opened()
    colors = map_colors(folded.spread(values) / (peak or 1.0), threshold, shade)

    figure = new_figure(7.0, 5.0, layout=None)
    spans = surface_spans(opened)
    grid = figure.add_gridspec(2, 3, width_ratios=spans[[1, 0, 1]])
    grid.update(left=0.01, right=0.99, bottom=0.115, top=0.94, wspace=0, hspace=0.14)
    for place, side in enumerate(_SIDES):
        paint_side(figure.add_subplot(grid[place]), opened, side, colors, spans[1:].max())
    if peak > 0:
        color_bar(figure.add_axes((0.35, 0.08, 0.3, 0.022)), peak * factor, threshold, label)
    else:
        figure.text(0.5, 0.05, "All sources are zero.", ha="center", size=FONT_SIZE, color=INK)
    return finish(figure, show)


def map_colors(fraction: np.ndarray, threshold: float, shade: np.ndarray) -> np.ndarray:
    """Blend the map into the grey cortex, as RGB (point, 3)."""
    level = np.interp(fraction, [threshold, 1], [0, 1])
    opacity = np.interp(level, [0, 0.15], [0, 1])[:, None]
    return (
        opacity * colormaps["YlOrRd"](0.12 + 0.88 * level)[:, :3] + (1 - opacity) * shade[:, None]
    )


def color_bar(ax: Axes, peak: float, threshold: float, label: str) -> None:
    colors = map_colors(np.linspace(0, 1, 256), threshold, np.full(256, GYRUS))
    ax.imshow(np.arange(256)[None], ListedColormap(colors), aspect="auto", extent=(0, peak, 0, 1))
    ax.set_yticks([])
    ax.tick_params(labelsize=FONT_SIZE - 1, length=2, pad=2)
    ax.set_xlabel(label, size=FONT_SIZE - 1, labelpad=1)
