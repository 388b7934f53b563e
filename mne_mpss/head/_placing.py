"""Move electrode positions of any unit and origin onto the template's scalp."""

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from ._channel_names import standard_positions
from ._template import true_scalp

_STRAY = 0.05  # metres from its 10-05 place, at which an electrode is taken to be misplaced
_MOST_STRAYS = 0.1  # their share
_TYPICAL_MISFIT = 0.025  # metres; a median above it is no cap
_SCALP_ROUGHNESS = 0.005  # metres; larger distances weigh less in the fit
_LEAST_DEPTH = 0.1  # of a cap's thinnest extent over its widest
_UPRIGHT = np.cos(np.radians(40))
_USE_FIDUCIALS = (
    "Give a montage with the nasion and both ears (--montage, or montage= in Python), or the "
    "name of the cap's standard montage."
)
_USE_NAMES = (
    "Correct them, or place the electrodes by name with --montage fsaverage_1005 (montage= in "
    "Python)."
)


def check_solid(points: np.ndarray) -> None:
    """Refuse a layout for drawing, or positions that are all the same."""
    extents = np.linalg.svd(points - np.median(points, axis=0), compute_uv=False)
    directions = _unit(points - np.median(points, axis=0))
    if not extents[0] or np.linalg.cond(directions - directions.mean(axis=0)) > 1 / _LEAST_DEPTH:
        raise ValueError(f"The electrode positions lie in a plane, not on a head. {_USE_NAMES}")


def match_to_names(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn, scale and shift points (n, 3) towards their standard places, NaN where unknown.

    Return the moved points, and which of them are misplaced.
    """
    named = np.isfinite(targets).all(axis=1)
    radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    used = named & (radii < 3 * np.median(radii))
    while np.sum(named & ~used) <= _MOST_STRAYS * named.sum():
        ours, theirs = points - points[used].mean(axis=0), targets - targets[used].mean(axis=0)
        rotation, overlap = orthogonal_procrustes(ours[used], theirs[used])
        moved = ours @ rotation * overlap / np.sum(ours[used] ** 2) + targets[used].mean(axis=0)
        misfit = np.where(used, np.linalg.norm(moved - targets, axis=1), 0)
        if misfit.max() > _STRAY:
            used[misfit.argmax()] = False
        elif np.median(misfit[used]) > _TYPICAL_MISFIT:
            break
        elif np.linalg.det(rotation) < 0:
            raise ValueError(
                "The electrode positions are a mirror image of their names: an axis is reversed, "
                f"or two are exchanged. {_USE_NAMES}"
            )
        else:
            return moved, named & ~used
    raise ValueError(f"The electrode positions do not agree with their 10-05 names. {_USE_NAMES}")


def check_axes(points: np.ndarray) -> None:
    """Refuse a cap that is not upright and symmetric about x = 0, as the head frame has it."""
    directions = _unit(points - _sphere(points)[0])
    tree = KDTree(directions)
    about_x, about_y = (
        np.sum(tree.query(directions * mirror)[0] ** 2) for mirror in ([-1, 1, 1], [1, -1, 1])
    )
    if _unit(directions.mean(axis=0))[2] < _UPRIGHT or about_y < about_x:
        raise ValueError(
            "The cap has neither fiducials nor 10-05 names, and its axes do not run right, "
            f"forward and up. {_USE_FIDUCIALS}"
        )


def fit_to_scalp(points: np.ndarray) -> np.ndarray:
    """Scale and shift points (n, 3), whose axes are the head frame's, to lie on the scalp."""
    scalp, normals = true_scalp()
    tree = KDTree(scalp)
    centre, radius = _sphere(points)
    shape = (points - centre) / radius

    def heights(placement: np.ndarray) -> np.ndarray:
        moved = placement[:3] + placement[3] * shape
        nearest = tree.query(moved)[1]
        return np.sum((moved - scalp[nearest]) * normals[nearest], axis=1)

    start = np.append(*_sphere(np.array(list(standard_positions().values()))))
    fit = least_squares(heights, start, loss="soft_l1", f_scale=_SCALP_ROUGHNESS)
    if np.median(np.abs(fit.fun)) > 2 * _SCALP_ROUGHNESS or fit.x[3] < start[3] / 2:
        raise ValueError(
            f"The electrode positions do not have the shape of a head. {_USE_FIDUCIALS}"
        )
    return fit.x[:3] + fit.x[3] * shape


def _sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Fit a centre and a radius, without the points that lie far from all others."""
    radii = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    near = points[radii < 3 * np.median(radii)]
    design = np.column_stack([2 * near, np.ones(len(near))])
    centre = np.linalg.lstsq(design, np.sum(near**2, axis=1))[0][:3]
    return centre, float(np.median(np.linalg.norm(near - centre, axis=1)))


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
