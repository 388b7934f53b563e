"""Undo the sign changes that cortical folding puts between neighbouring dipoles."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

_NEIGHBOUR_DISTANCE = 0.025  # m; dipoles this near are given matching signs
_CLUSTER_RADIUS = 0.035  # m; how far a cluster reaches from its centre
_MIN_CORRELATION = 0.5  # below it, two dipoles are not taken for the same source


def align_neighbours(correlation: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return ±1 per dipole, so that near and correlated dipoles move together.

    Earlier dipoles keep their sign, which spreads along the strongest correlations.
    """
    signs = np.zeros(len(positions), int)
    if not signs.size:
        return signs
    likeness = _likeness(correlation, positions, _NEIGHBOUR_DISTANCE)
    cost = np.triu(np.where(likeness > 0, 2 - likeness, 0), 1)
    tree = csgraph.minimum_spanning_tree(sparse.csr_array(cost))
    for root in range(len(signs)):
        if signs[root]:
            continue
        signs[root] = 1
        reached, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for dipole in reached[1:]:
            parent = parents[dipole]
            signs[dipole] = signs[parent] * np.sign(correlation[dipole, parent])
    return signs


def find_clusters(correlation: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Assign each dipole to the centre that it most resembles, among those near it.

    A dipole becomes a centre if it resembles no earlier one.
    """
    likeness = _likeness(correlation, positions, _CLUSTER_RADIUS)
    centres: list[int] = []
    for dipole, row in enumerate(likeness):
        if not row[centres].any():
            centres.append(dipole)
    return likeness[:, centres].argmax(axis=1) if centres else np.zeros(0, int)


def align_normals(normals: np.ndarray) -> np.ndarray:
    """Return ±1 per normal: its side of their main axis, as ``mne.label_sign_flip`` defines it."""
    along = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
    if along.mean() < 0:
        along = -along
    return np.where(along < 0, -1, 1)


def _likeness(correlation: np.ndarray, positions: np.ndarray, reach: float) -> np.ndarray:
    strength = np.abs(correlation)
    return strength * ((cdist(positions, positions) <= reach) & (strength >= _MIN_CORRELATION))
