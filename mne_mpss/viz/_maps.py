"""Rows of maps on the cortex, with matplotlib alone."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..head import Cortex
from ._painting import paint_side, surface_spans
from ._style import FONT_SIZE, INK, SIGNED_COLORS, new_figure, plain
from ._surface import Surface

_SIDES = ("Left, lateral", "Left, medial", "Right, medial", "Right, lateral")
_ROW_INCHES, _LINE_INCHES = 1.25, 0.25
_PALE = 0.25  # the opacity of what is not marked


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
