"""Undo the sign changes that cortical folding puts between neighbouring dipoles."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

_NEIGHBOUR_DISTANCE = 0.025
_NEIGHBOUR_CORRELATION = 0.5


def align_neighbours(
    correlation: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a sign and a cluster number per dipole.

    Dipoles that are near and correlated form a cluster. Its first dipole keeps its sign, which
    spreads to the others along the strongest correlations.
    """
    n_dipoles = len(positions)
    signs, clusters = np.ones(n_dipoles, int), np.full(n_dipoles, -1)
    if n_dipoles == 0:
        return signs, clusters
    strength = np.abs(correlation)
    near = cdist(positions, positions) <= _NEIGHBOUR_DISTANCE
    cost = np.triu((near & (strength >= _NEIGHBOUR_CORRELATION)) * (2 - strength), 1)
    tree = csgraph.minimum_spanning_tree(sparse.csr_array(cost))
    for root in range(n_dipoles):
        if clusters[root] >= 0:
            continue
        reached, parents = csgraph.breadth_first_order(tree, root, directed=False)
        clusters[reached] = clusters.max() + 1
        for dipole in reached[1:]:
            parent = parents[dipole]
            signs[dipole] = signs[parent] if correlation[dipole, parent] > 0 else -signs[parent]
    return signs, clusters


def align_normals(normals: np.ndarray) -> np.ndarray:
    """Return ±1 per normal: its side of their main axis, as ``mne.label_sign_flip`` defines it."""
    along = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
    if along.mean() < 0:
        along = -along
    return np.where(along < 0, -1, 1)
