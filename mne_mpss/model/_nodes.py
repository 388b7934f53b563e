"""The nodes that tables and plots show, and the model's coefficients and spectra at them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._utils.checks import check_memory
from ..focal._found import ScalpMaps
from ..head._atlas import number_repeats, read_labels, vertex_names
from ..head._cortex import Cortex
from ..head._labels import AnyLabel, label_sources
from ._dynamics import Dynamics, sandwich, source_power

_NEIGHBOUR_DISTANCE = 0.025  # m; dipoles this near are given matching signs
_CLUSTER_RADIUS = 0.035  # m; how far a cluster reaches from its centre
_MIN_CORRELATION = 0.5  # below it, two dipoles are not taken for the same source

N_SALIENT = 100  # dipoles that tables and plots show under the uniform prior
_PEAK_RADIUS = 0.015  # m; a peak has the most power within this distance
_PEAK_SMOOTHING = 0.01  # s; so that one noisy sample is no peak
_FAINTEST_PEAK = 0.01  # of the strongest's power
_WORKING_MATRICES = 5  # of size (node, node), beside the coefficients, for the memory check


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


def label_nodes(labels: str | Sequence[AnyLabel], cortex: Cortex) -> Nodes:
    """Return a node per label: the mean of its sources, with opposed normals flipped."""
    labels = read_labels(cortex, labels)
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


@dataclass(frozen=True, eq=False)
class Projection:
    """Small products of the node weights R with the model ``A = kernel C dual``.

    A filter of the whole model has the form ``F = I + kernel G dual``, and the nodes see
    ``R F R⁺``. The norms of its rows and columns over the whole cortex need only these products.
    """

    readout: np.ndarray  # R kernel
    feed: np.ndarray  # dual R⁺
    node_gram: np.ndarray  # R R'
    kernel_gram: np.ndarray  # kernel' kernel
    dual_gram: np.ndarray  # dual dual'

    @classmethod
    def onto(cls, nodes: Nodes, dynamics: Dynamics) -> "Projection":
        """Project a model onto nodes."""
        if nodes.weights is None:
            # The patches are the whole model, with their total moments for its variables.
            return cls._of_patches(patch_moments(dynamics.kernel))
        weights, kernel, dual = nodes.weights, dynamics.kernel, dynamics.dual
        node_gram = (weights @ weights.T).toarray()
        feed = np.linalg.solve(node_gram, weights @ dual.T).T
        return cls(weights @ kernel, feed, node_gram, kernel.T @ kernel, dual @ dual.T)

    @classmethod
    def standardised(cls, nodes: Nodes, dynamics: Dynamics) -> "Projection":
        """Project the model whose variables are scaled to innovations of unit variance."""
        cov = dynamics.innovation_moments()
        power = np.diag(cov) if nodes.weights is None else source_power(dynamics.kernel, cov)
        sizes = np.sqrt(np.where(power > 0, power, 1))
        if nodes.weights is None:
            return cls._of_patches(1 / sizes)
        scaled = replace(
            dynamics, kernel=dynamics.kernel / sizes[:, None], dual=dynamics.dual * sizes
        )
        return cls.onto(replace(nodes, weights=(nodes.weights * sizes).tocsr()), scaled)

    @classmethod
    def _of_patches(cls, units: np.ndarray) -> "Projection":
        kernel, dual = np.diag(units), np.diag(1 / units)
        return cls(kernel, dual, np.eye(len(units)), kernel**2, dual**2)

    def node_coef(self, coef: np.ndarray) -> np.ndarray:
        """Return ``R A R⁺``, shape (target, source, lag)."""
        return sandwich(self.readout, coef, self.feed)

    def pdc(self, coef: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Return partial directed coherence at frequencies in cycles per sample."""
        inverse_gram = np.linalg.inv(self.node_gram)
        overlap = inverse_gram @ self.readout
        result = np.empty((*self.node_gram.shape, len(cycles)))
        for index, cycle in enumerate(cycles):
            outflow = -_lag_polynomial(coef, cycle) @ self.feed
            among_nodes = np.eye(len(overlap)) + self.readout @ outflow
            total = _squared_norms(inverse_gram, overlap, self.kernel_gram, outflow)
            result[:, :, index] = np.abs(among_nodes) / np.sqrt(
                np.outer(np.diag(self.node_gram), total)
            )
        return result

    def dtf(self, coef: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Return the directed transfer function at frequencies in cycles per sample."""
        source_norms = np.diag(np.linalg.inv(self.node_gram))
        overlap = self.node_gram @ self.feed.T
        result = np.empty((*self.node_gram.shape, len(cycles)))
        for index, cycle in enumerate(cycles):
            whitening = np.eye(len(coef)) - _lag_polynomial(coef, cycle)
            inflow = np.linalg.solve(whitening.T, self.readout.T) - self.readout.T
            among_nodes = np.eye(len(overlap)) + inflow.T @ self.feed
            total = _squared_norms(self.node_gram, overlap, self.dual_gram, inflow)
            result[:, :, index] = np.abs(among_nodes) / np.sqrt(np.outer(total, source_norms))
        return result


def cycles_per_sample(freqs: ArrayLike, sfreq: float) -> np.ndarray:
    """Check frequencies in Hz and return them as fractions of the sampling rate."""
    freqs = np.atleast_1d(freqs)
    if freqs.ndim != 1 or freqs.dtype.kind not in "iuf":
        raise TypeError(f"freqs must be a list of frequencies in Hz, got {freqs!r:.80}.")
    outside = freqs[~((freqs >= 0) & (freqs <= sfreq / 2 * (1 + 1e-9)))]
    if outside.size:
        raise ValueError(
            f"freqs must lie between 0 and the Nyquist frequency, {sfreq / 2:g} Hz, got "
            f"{outside[0]:g}."
        )
    return freqs.astype(float) / sfreq


def _lag_polynomial(coef: np.ndarray, cycle: float) -> np.ndarray:
    return coef @ np.exp(-2j * np.pi * cycle * np.arange(1, coef.shape[2] + 1))


def _squared_norms(
    own_gram: np.ndarray, overlap: np.ndarray, gram: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """Return the squared column norms of ``S + M @ states`` from S'S, S'M and M'M."""
    cross = np.einsum("nk,kn->n", overlap, states.real)
    return np.diag(own_gram) + 2 * cross + np.einsum("kn,kn->n", states.conj(), gram @ states).real
