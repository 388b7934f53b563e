"""The nodes that tables and plots show: fitted patches, salient dipoles or labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from .._utils.memory import check_memory
from ..head import AnyLabel, Cortex, check_labels, label_sources, number_repeats, vertex_names
from ..priors import ScalpMaps
from ._dynamics import Dynamics, source_power
from ._polarity import align_neighbours, align_normals, find_clusters

N_SALIENT = 100  # dipoles that tables and plots show under the uniform prior
_PEAK_RADIUS = 0.015  # m; a peak has the most power within this distance
_PEAK_SMOOTHING = 0.01  # s; so that one noisy sample is no peak
_FAINTEST_PEAK = 0.01  # of the strongest's power
_WORKING_MATRICES = 5  # of size (node, node), beside the coefficients, for the memory check


@dataclass(frozen=True, eq=False)
class Nodes:
    """What each node stands for.

    Attributes
    ----------
    kind : {"patches", "dipoles", "labels"}
        Patches are the fitted states themselves. The others are read from the sources.
    names : list of str
        A distinct name per node.
    sources : array of int, shape (node,)
        The source at which each node is drawn.
    signs : array of int, shape (node,)
        The polarity alignment, which ``weights`` includes.
    clusters : array of int, shape (node,)
        Dipoles that are near one centre, and correlated with it, share a number.
    extents : array, shape (node,)
        In m².
    weights : sparse array, shape (node, N) | None
        Gives the nodes' series from the sources'. None for patches.
    fit, has_response, n_left_out
        What the search for patches found, as in ``FoundNodes``.
    maps : ScalpMaps | None
        Of the patches, and then of the strongest components that were left out.
    """

    kind: str
    names: list[str]
    sources: np.ndarray
    signs: np.ndarray
    clusters: np.ndarray
    extents: np.ndarray
    weights: sparse.csr_array | None
    fit: np.ndarray | None = None
    has_response: np.ndarray | None = None
    n_left_out: int = 0
    maps: ScalpMaps | None = None


def patch_moments(kernel: np.ndarray) -> np.ndarray:
    """Return each patch's total moment in A·m per unit of its state, shape (K,)."""
    return np.abs(kernel).sum(axis=0)


def patch_nodes(kernel: np.ndarray, cortex: Cortex, names: list[str] | None) -> Nodes:
    """Return a node per fitted patch: at its peak, with the area above half of that peak."""
    height = np.abs(kernel) / np.abs(kernel).max(axis=0)
    positions = cortex.positions
    peaks = np.array(
        [_most_central(np.flatnonzero(column > 1 - 1e-9), positions) for column in height.T], int
    )
    names = number_repeats(vertex_names(cortex, peaks) if names is None else names)
    extents = _source_areas(cortex) @ (height >= 0.5)
    n_nodes = len(peaks)
    return Nodes("patches", names, peaks, np.ones(n_nodes, int), np.arange(n_nodes), extents, None)


def salient_nodes(
    dynamics: Dynamics,
    moments: np.ndarray,
    cortex: Cortex,
    n: int,
    prior: str,
    response: np.ndarray | None,
) -> Nodes:
    """Return the ``n`` dipoles of most power or of the largest response, leaving out silent ones.

    ``response`` marks the samples at which there is one. Under the adaptive prior only the map's
    peaks count.
    """
    kernel = dynamics.kernel
    power = source_power(kernel, moments)
    ranking = power
    if response is not None:
        mean, rows = dynamics.states.mean(axis=0), np.array_split(kernel, 1 + len(kernel) // 500)
        ranking = np.concatenate(
            [envelope(part @ mean, dynamics.sfreq)[:, response].max(axis=1) for part in rows]
        )
    if prior == "adaptive":
        ranking = ranking * _is_peak(ranking, cortex.positions)
    sources = np.argsort(-ranking, kind="stable")[: min(n, np.count_nonzero(ranking))]
    check_memory(
        8 * len(sources) ** 2 * (dynamics.coef.shape[2] + _WORKING_MATRICES),
        f"A network of {len(sources)} dipoles",
        ["pick fewer", "use by_label"],
    )
    unit_rows = kernel[sources] / np.sqrt(power[sources, np.newaxis])
    correlation, positions = unit_rows @ moments @ unit_rows.T, cortex.positions[sources]
    signs = align_neighbours(correlation, positions)
    clusters = find_clusters(correlation, positions)
    weights = sparse.csr_array(
        (signs.astype(float), (np.arange(len(sources)), sources)), shape=(len(sources), len(kernel))
    )
    names, extents = vertex_names(cortex, sources), _source_areas(cortex)[sources]
    return Nodes("dipoles", names, sources, signs, clusters, extents, weights)


def find_peaks(courses: np.ndarray, sfreq: float, response: np.ndarray) -> np.ndarray:
    """Return the sample at which each of (node, time) peaks, within the ``response``."""
    waves = (envelope(courses, sfreq) * response).argmax(axis=1, keepdims=True)
    offsets = np.arange(courses.shape[1]) - waves
    return np.abs(courses * (np.abs(offsets) <= 2 * _PEAK_SMOOTHING * sfreq)).argmax(axis=1)


def envelope(courses: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the power of (row, time), smoothed over about 25 ms."""
    return gaussian_filter1d(np.square(courses), _PEAK_SMOOTHING * sfreq)


def _is_peak(power: np.ndarray, positions: np.ndarray) -> np.ndarray:
    is_peak = power > _FAINTEST_PEAK * power.max()
    kept = np.flatnonzero(is_peak)
    pairs = kept[KDTree(positions[kept]).query_pairs(_PEAK_RADIUS, output_type="ndarray")]
    is_peak[pairs[np.arange(len(pairs)), power[pairs].argmin(axis=1)]] = False
    return is_peak


def label_nodes(labels: Sequence[AnyLabel], cortex: Cortex) -> Nodes:
    """Return a node per label: the mean of its sources, with opposed normals flipped."""
    labels = check_labels(labels)
    members = [label_sources(cortex, label) for label in labels]
    positions, areas = cortex.positions, _source_areas(cortex)
    weights = sparse.lil_array((len(labels), len(positions)))
    for row, sources in enumerate(members):
        weights[row, sources] = align_normals(cortex.normals[sources]) / len(sources)
    weights = weights.tocsr()
    if np.linalg.matrix_rank((weights @ weights.T).toarray(), hermitian=True) < len(labels):
        raise ValueError(
            "Some of the labels repeat others, or are unions of others, on this source space. "
            "Pass each region once."
        )
    return Nodes(
        kind="labels",
        names=number_repeats([label.name or f"label {k}" for k, label in enumerate(labels)]),
        sources=np.array([_most_central(sources, positions) for sources in members]),
        signs=np.ones(len(labels), int),
        clusters=np.arange(len(labels)),
        extents=np.array([areas[sources].sum() for sources in members]),
        weights=weights,
    )


def _most_central(sources: np.ndarray, positions: np.ndarray) -> int:
    offsets = positions[sources] - positions[sources].mean(axis=0)
    return int(sources[np.argmin(np.linalg.norm(offsets, axis=1))])


def _source_areas(cortex: Cortex) -> np.ndarray:
    """Give each triangle's area to the nearest source in its hemisphere, shape (N,), in m²."""
    corners = cortex.mesh_points[cortex.mesh_triangles]
    sides = corners[:, 1:] - corners[:, :1]
    triangle_areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    on_left = cortex.mesh_triangles[:, 0] < cortex.n_left_points
    hemispheres = np.split(cortex.positions, [len(cortex.vertices[0])])
    areas = []
    for positions, inside in zip(hemispheres, (on_left, ~on_left), strict=True):
        if len(positions):
            nearest = KDTree(positions).query(corners[inside].mean(axis=1))[1]
            areas.append(np.bincount(nearest, triangle_areas[inside], len(positions)))
    return np.concatenate(areas)
