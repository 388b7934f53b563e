"""The standard directions from which a head is seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.checks import check_option


@dataclass(frozen=True)
class View:
    """A parallel projection in the MRI frame (x right, y forward, z up).

    ``edges`` are the anatomical directions at the left and right of the picture.
    """

    name: str
    to_viewer: tuple[int, int, int]
    up: tuple[int, int, int]
    edges: str

    @property
    def axes(self) -> np.ndarray:
        """Rows: rightwards in the picture, upwards, and towards the viewer."""
        return np.array([np.cross(self.up, self.to_viewer), self.up, self.to_viewer], dtype=float)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Express points (..., 3) in the picture's axes."""
        return points @ self.axes.T


VIEWS = {
    view.name: view
    for view in (
        View("left", (-1, 0, 0), (0, 0, 1), "AP"),
        View("right", (1, 0, 0), (0, 0, 1), "PA"),
        View("top", (0, 0, 1), (0, 1, 0), "LR"),
        View("bottom", (0, 0, -1), (0, 1, 0), "RL"),
        View("front", (0, 1, 0), (0, 0, 1), "RL"),
        View("back", (0, -1, 0), (0, 0, 1), "LR"),
    )
}


def pick_views(views: str | Sequence[str]) -> list[View]:
    """Look up one view or several by name."""
    names = [views] if isinstance(views, str) else list(views)
    if not names:
        raise ValueError(f"views must name at least one of {', '.join(VIEWS)}.")
    for name in names:
        check_option("views", name, VIEWS)
    return [VIEWS[name] for name in names]
