"""Where each panel and view goes in a picture. Lengths are metres of head, so all share a scale."""

from dataclasses import dataclass

import numpy as np

from ._network import Network, Panel
from ._views import View

INCHES_PER_METRE = 13.0
_SIDE_MARGIN = 0.013
_TITLE_HEIGHT = 0.016
_MIN_WIDTH = 0.47
_MAX_LAG_COLUMNS = 5


@dataclass(frozen=True, eq=False)
class Cell:
    """One panel seen from one side; ``centre`` (3,) is in the middle of the cell."""

    row: int
    column: int
    panel: Panel
    view: View
    title: str
    centre: np.ndarray
    half_width: float


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid of cells, with the width of each column and the height of each row."""

    cells: list[Cell]
    widths: np.ndarray
    heights: np.ndarray


def lay_out(network: Network, views: list[View]) -> Layout:
    """Put the views of one panel side by side, or else lags across and views down."""
    points = np.r_[network.cortex.mesh_points, network.positions]
    low, high = points.min(axis=0), points.max(axis=0)
    places = _places(network.panels, views)
    widths = np.zeros(1 + max(place[1] for place in places))
    heights = np.zeros(1 + max(place[0] for place in places))
    cells = []
    for row, column, panel, view, title in places:
        width, height, _ = np.abs(view.project(high - low))
        widths[column] = max(widths[column], width + 2 * _SIDE_MARGIN)
        heights[row] = max(heights[row], height + _TITLE_HEIGHT + 0.008)
        centre = (low + high) / 2 + view.axes[1] * _TITLE_HEIGHT / 2
        cells.append(Cell(row, column, panel, view, title, centre, width / 2))
    widths += max(_MIN_WIDTH - widths.sum(), 0) / len(widths)
    return Layout(cells, widths, heights)


def _places(panels: list[Panel], views: list[View]) -> list[tuple[int, int, Panel, View, str]]:
    if len(panels) == 1:
        n_columns = 2 if len(views) == 4 else 3
        prefix = f"{panels[0].title}, " if panels[0].title else ""
        return [
            (*divmod(place, n_columns), panels[0], view, _capital(f"{prefix}{view.name} view"))
            for place, view in enumerate(views)
        ]
    places = []
    for place, panel in enumerate(panels):
        block, column = divmod(place, _MAX_LAG_COLUMNS)
        for row, view in enumerate(views):
            places.append(
                (block * len(views) + row, column, panel, view, "" if row else panel.title)
            )
    return places


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
