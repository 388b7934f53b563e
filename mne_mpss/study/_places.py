"""Regions without an atlas: the places at which several subjects have a node."""

import numpy as np
from scipy.cluster.hierarchy import fclusterdata

# The template's white surface: its centre and spread in metres, and the pitch of its long axis.
_CENTRE = np.array([0.00023, -0.02122, 0.01751])
_SPREAD = np.array([0.0344, 0.03792, 0.02687])
_PITCH = -0.1633
_APART = 0.04  # metres; two subjects' nodes may each be 2 cm off
_MIDLINE, _FRONT, _BACK, _LOW = 0.007, 0.015, -0.05, 0.01  # metres; only for naming places


def to_standard(points: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Map points (n, 3) to the template, by giving their cortex its centre, pitch and size."""
    centre, pitch, spread = describe_mesh(mesh)
    return (points - centre) @ _turn(pitch) * (_SPREAD / spread) @ _turn(_PITCH).T + _CENTRE


def describe_mesh(mesh: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return a cortex's centre, the pitch of its long axis, and its spread along its own axes."""
    (yy, yz), (_, zz) = np.cov(mesh[:, 1:].T)
    pitch = 0.5 * np.arctan2(2 * yz, yy - zz)
    return mesh.mean(axis=0), pitch, (mesh @ _turn(pitch)).std(axis=0)


def cluster_places(places: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Group each subject's positions (node, 3), and keep the groups that subjects share.

    Return their centres from front to back, and for each subject the group of each node or -1.
    """
    points, counts = np.vstack(places), [len(each) for each in places]
    owners = np.repeat(np.arange(len(places)), counts)
    clusters = np.zeros(len(points), int)
    if len(points) > 1:
        clusters = fclusterdata(points, _APART, "distance", method="average")
    shared = [clusters == each for each in set(clusters) if len(set(owners[clusters == each])) > 1]
    shared.sort(key=lambda mask: -points[mask, 1].mean())
    regions = np.full(len(points), -1)
    for region, mask in enumerate(shared):
        regions[mask] = region
    centres = np.reshape([points[mask].mean(axis=0) for mask in shared], (-1, 3))
    return centres, np.split(regions, np.cumsum(counts)[:-1])


def describe_place(point: np.ndarray) -> str:
    """Say roughly where a position in the template lies, as in "left posterior"."""
    x, y, z = point
    side = "midline" if abs(x) < _MIDLINE else "left" if x < 0 else "right"
    middle = "central" if z > _LOW else "inferior"
    return f"{side} {'anterior' if y > _FRONT else 'posterior' if y < _BACK else middle}"


def name_places(centres: np.ndarray) -> list[str]:
    """Name positions with their coordinates in mm, as in ``left posterior (-30, -80, 10)``."""
    return [
        f"{describe_place(at)} ({', '.join(str(round(1e3 * axis)) for axis in at)})"
        for at in centres
    ]


def _turn(pitch: float) -> np.ndarray:
    cos, sin = np.cos(pitch), np.sin(pitch)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
