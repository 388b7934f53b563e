"""The shape of an arrow, the same in 3D and in the flat projection."""

from dataclasses import dataclass

import numpy as np

from ._style import NEGATIVE, POSITIVE, UNSIGNED
from ._views import View

_THINNEST, _THICKEST = 0.0005, 0.0030
LINE_WIDTH = 0.0011
_BEND = 0.16
_N_POINTS = 24


@dataclass(frozen=True, eq=False)
class Arrow:
    """A curved shaft (point, 3) that starts at the source, and a head from its end to ``tip``."""

    shaft: np.ndarray
    tip: np.ndarray
    width: float
    head_width: float
    color: str

    @property
    def has_head(self) -> bool:
        """False for the line of a pair that has no direction."""
        return self.head_width > self.width


def shaft_width(strength: float) -> float:
    """Return the width in metres for a strength between 0 and 1."""
    return _THINNEST + (_THICKEST - _THINNEST) * strength


def head_size(width: float) -> tuple[float, float]:
    """Return the length and width of the head for a shaft's width."""
    return 0.003 + 2.0 * width, 0.002 + 1.8 * width


def shape_arrow(
    source: np.ndarray, target: np.ndarray, weight: float, view: View, node_radius: float
) -> Arrow:
    """Shape the arrow of a link whose signed ``weight`` lies between -1 and 1.

    It bends to the right of its direction of travel as seen in ``view``, so the two links of a
    reciprocal pair never cover each other.
    """
    curve, travelled = _curve(source, target, view)
    gap = min(node_radius, 0.2 * travelled[-1])
    width = shaft_width(abs(weight))
    head_length, head_width = head_size(width)
    head_length = min(head_length, 0.35 * travelled[-1])
    end = travelled[-1] - 1.15 * gap
    stops = np.r_[np.linspace(0.8 * gap, end - head_length, _N_POINTS), end]
    points = np.stack([np.interp(stops, travelled, axis) for axis in curve.T], axis=1)
    color = POSITIVE if weight > 0 else NEGATIVE
    return Arrow(points[:-1], points[-1], width, head_width, color)


def shape_line(first: np.ndarray, second: np.ndarray, view: View, node_radius: float) -> Arrow:
    """Shape the line of a coupled pair that has no direction, and so no head, sign or strength."""
    curve, travelled = _curve(first, second, view)
    gap = 0.8 * min(node_radius, 0.2 * travelled[-1])
    stops = np.r_[np.linspace(gap, travelled[-1] - gap, _N_POINTS), travelled[-1] - 0.99 * gap]
    points = np.stack([np.interp(stops, travelled, axis) for axis in curve.T], axis=1)
    return Arrow(points[:-1], points[-1], LINE_WIDTH, LINE_WIDTH, UNSIGNED)


def _curve(source: np.ndarray, target: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a bent path, and how far along it each one lies."""
    chord = target - source
    length = np.linalg.norm(chord)
    sideways = np.cross(chord, view.axes[2])
    if np.linalg.norm(sideways) < 1e-3 * length:
        sideways = np.cross(chord, view.axes[1])
    bend = max(_BEND * length, min(0.008, 0.5 * length))
    control = (source + target) / 2 + bend * sideways / np.linalg.norm(sideways)

    along = np.linspace(0, 1, 200)[:, None]
    curve = (1 - along) ** 2 * source + 2 * along * (1 - along) * control + along**2 * target
    # Lengths are measured in the picture, so that a head is not lost behind its target's sphere.
    steps = np.linalg.norm(np.diff(view.project(curve)[:, :2], axis=0), axis=1)
    return curve, np.r_[0, np.cumsum(steps)]
