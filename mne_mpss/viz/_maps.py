"""Maps on the cortex, with matplotlib alone."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from .._utils.checks import check_number
from ..head._cortex import Cortex
from ..model._connectivity import cortex_of
from ._painting import paint_side, surface_spans
from ._style import FONT_SIZE, INK, SIGNED_COLORS, finish, moment_unit, new_figure, plain
from ._surface import GYRUS, Surface, check_source_map

if TYPE_CHECKING:
    from ..model._connectivity import LaggedConnectivity


_SIDES = ("Left, lateral", "Left, medial", "Right, medial", "Right, lateral")
_ROW_INCHES, _LINE_INCHES = 1.25, 0.25
_PALE = 0.25  # the opacity of what is not marked

_SIX_SIDES = ("Left, lateral", "Top", "Right, lateral", "Left, medial", "Bottom", "Right, medial")


def on_sources(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Give each source the mean of its regions' values (..., region), or NaN if it is in none."""
    counts = members.sum(axis=0)
    return values @ members / np.where(counts > 0, counts, np.nan)


def paint_maps(
    cortex: Cortex,
    maps: np.ndarray,
    titles: Sequence[str],
    label: str,
    *,
    signed: bool,
    marked: np.ndarray | None = None,
    rows_per_scale: int = 1,
    caption: str = "",
) -> Figure:
    """Draw each of ``maps`` (row, N) from four sides. NaN stays grey.

    Given ``marked`` (row, N), the other sources are pale.
    """
    folded = Surface.from_cortex(cortex)
    opened, shade = folded.opened()
    height = _ROW_INCHES * len(maps) + _LINE_INCHES * (2 if caption else 1)
    figure = new_figure(8.2, height, layout=None)
    grid = figure.add_gridspec(len(maps), 5, width_ratios=[1, 1, 1, 1, 0.5], wspace=0, hspace=0)
    line = _LINE_INCHES / height
    grid.update(left=0.04, right=1, bottom=line if caption else 0, top=1 - line)
    figure.text(0.5, line / 2, caption, ha="center", va="center", size=FONT_SIZE - 1, color=INK)
    palette = SIGNED_COLORS if signed else colormaps["viridis"]
    for row, values in enumerate(maps):
        first = row - row % rows_per_scale
        scale = ScalarMappable(_limits(maps[first : first + rows_per_scale], signed), palette)
        at_points = folded.nearest(values)
        opacity = np.isfinite(at_points) * 1.0
        if marked is not None:
            opacity *= np.where(folded.nearest(1.0 * marked[row]) > 0, 1, _PALE)
        tint = scale.to_rgba(np.nan_to_num(at_points))[:, :3]
        colors = shade[:, np.newaxis] * (1 + opacity[:, np.newaxis] * (tint - 1))
        for column, side in enumerate(_SIDES):
            ax = figure.add_subplot(grid[row, column])
            paint_side(ax, opened, side, colors, surface_spans(opened)[2])
            ax.title.set_visible(row == 0)
        cell = grid[row, 4].get_position(figure)
        middle, style = cell.y0 + cell.height / 2, {"size": FONT_SIZE, "color": INK}
        figure.text(
            0.02, middle, plain(titles[row], 26), style, rotation=90, ha="center", va="center"
        )
        place = (cell.x0 + 0.005, cell.y0 + 0.12 * cell.height, 0.01, 0.76 * cell.height)
        bar = figure.colorbar(scale, figure.add_axes(place), format="%.2g")
        bar.set_label(label, size=FONT_SIZE - 2, labelpad=1)
        bar.ax.tick_params(labelsize=FONT_SIZE - 2, length=2, pad=1)
    return figure


def _limits(values: np.ndarray, signed: bool) -> Normalize:
    known = values[np.isfinite(values)]
    if signed or not len(known):
        largest = np.abs(known).max(initial=0) or 1.0
        return Normalize(-largest, largest)
    return Normalize(known.min(), known.max())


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
    for place, side in enumerate(_SIX_SIDES):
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
