"""The network-based statistic (Zalesky et al. 2010)."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def component_masses(t: np.ndarray, n_nodes: int, threshold: float, by_sign: bool) -> np.ndarray:
    """Give each pair beyond ``threshold`` the summed excess of the connected pairs that are too.

    Each row of ``t`` holds one or more graphs, with the pairs of ``np.triu_indices``. With
    ``by_sign``, rises and falls form separate components.
    """
    first, second = np.triu_indices(n_nodes, 1)
    cells = np.flatnonzero(np.abs(t) > threshold)
    graph, pair = np.divmod(cells, len(first))
    # Each graph and sign has nodes of its own, so that one search serves them all.
    offset = (2 * graph + (t.flat[cells] > 0) * by_sign) * n_nodes
    ends, size = (offset + first[pair], offset + second[pair]), 2 * n_nodes * t.size // len(first)
    edges = sparse.coo_array((np.ones(len(cells)), ends), (size, size))
    component = connected_components(edges, directed=False)[1][ends[0]]
    masses = np.zeros(t.shape)
    masses.flat[cells] = np.bincount(component, np.abs(t.flat[cells]) - threshold)[component]
    return masses
