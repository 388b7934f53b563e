"""Where simulated sources lie, and a simulated recording with its truth."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

_VISIBLE_FRACTION = 0.6
_PLACEMENT_ATTEMPTS = 100


@dataclass(frozen=True, eq=False)
class Head:
    """A forward's fixed-orientation gain, and the weights that put its sensors on one scale."""

    forward: mne.Forward
    gain: np.ndarray  # (channel, source); EEG rows have the average reference
    channel_scales: np.ndarray  # (channel,): the RMS gain of each channel's type


def fix_head(forward: mne.Forward) -> Head:
    """Orient the sources along the cortical normals."""
    positions_of(forward)
    if not mne.forward.is_fixed_orient(forward):
        forward = mne.convert_forward_solution(
            forward, force_fixed=True, use_cps=True, verbose=False
        )
    gain = np.array(forward["sol"]["data"], dtype=float)
    rows = [forward["info"]["ch_names"].index(name) for name in forward["sol"]["row_names"]]
    kinds = np.array([mne.channel_type(forward["info"], row) for row in rows])
    scales = np.empty(len(gain))
    for kind in np.unique(kinds):
        block = gain[kinds == kind]
        if kind == "eeg":
            block -= block.mean(axis=0)
            gain[kinds == kind] = block
        scales[kinds == kind] = np.linalg.norm(block) / np.sqrt(block.size)
    return Head(forward, gain, scales)


def positions_of(forward: mne.Forward) -> np.ndarray:
    """Return the source positions in the MRI frame, shape (N, 3)."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(f"forward must be an mne.Forward, got {type(forward).__name__}.")
    if forward["src"].kind != "surface":
        raise ValueError(
            f"forward must have a surface source space, got a {forward['src'].kind} one. "
            "Use mne.setup_source_space."
        )
    if forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_MRI:
        return forward["source_rr"].astype(float)
    head_to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    return mne.transforms.apply_trans(head_to_mri, forward["source_rr"])


def draw_centres(
    head: Head, n_nodes: int, min_distance: float, rng: np.random.Generator
) -> np.ndarray:
    """Pick well separated sources among those that the sensors see best."""
    visibility = np.einsum("m,mn,mn->n", head.channel_scales**-2, head.gain, head.gain)
    visible = np.flatnonzero(visibility >= np.quantile(visibility, 1 - _VISIBLE_FRACTION))
    positions = head.forward["source_rr"]
    for _ in range(_PLACEMENT_ATTEMPTS):
        centres: list[int] = []
        free = visible
        while len(free) and len(centres) < n_nodes:
            centres.append(rng.choice(free))
            distances = np.linalg.norm(positions[free] - positions[centres[-1]], axis=1)
            free = free[distances > min_distance]
        if len(centres) == n_nodes:
            return np.array(centres)
    raise ValueError(
        f"Cannot place {n_nodes} sources more than {1000 * min_distance:g} mm apart. "
        "Lower min_distance, which is in metres, or give sources."
    )


def grow_patches(src: mne.SourceSpaces, centres: np.ndarray, areas: np.ndarray) -> sparse.csc_array:
    """Return each source's share of each node's moment, shape (N, node).

    A patch takes the sources nearest to its centre along the cortex, until the cortex that
    they stand for comes closest to its area. The current density in it is uniform.
    """
    n_left = src[0]["nuse"]
    shares = np.zeros((n_left + src[1]["nuse"], len(centres)))
    shares[centres, np.arange(len(centres))] = 1
    for hemi, first, inside in ((src[0], 0, centres < n_left), (src[1], n_left, centres >= n_left)):
        nodes = np.flatnonzero(inside & (areas > 0))
        if not len(nodes):
            continue
        edges = _edge_lengths(hemi["rr"], hemi["tris"])
        source_areas = _source_areas(hemi, edges)
        for node in nodes:
            start = hemi["vertno"][centres[node] - first]
            distances = dijkstra(edges, directed=False, indices=start)[hemi["vertno"]]
            outwards = np.argsort(distances, kind="stable")
            size = np.abs(np.cumsum(source_areas[outwards]) - areas[node]).argmin() + 1
            patch = outwards[:size]
            shares[first + patch, node] = source_areas[patch] / source_areas[patch].sum()
    return sparse.csc_array(shares)


def _edge_lengths(points: np.ndarray, triangles: np.ndarray) -> sparse.csr_array:
    starts, ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    shape = (len(points), len(points))
    starts, ends = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape).nonzero()
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    return sparse.csr_array((lengths, (starts.astype(np.int32), ends.astype(np.int32))), shape)


def _source_areas(hemi: dict, edges: sparse.csr_array) -> np.ndarray:
    """Give each vertex's area to the source that is nearest along the cortex."""
    corners = hemi["rr"][hemi["tris"]]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    thirds = np.repeat(np.linalg.norm(normals, axis=1) / 6, 3)
    *_, nearest = dijkstra(
        edges, directed=False, indices=hemi["vertno"], min_only=True, return_predecessors=True
    )
    owners = nearest[hemi["tris"].ravel()]
    reached = owners >= 0
    return np.bincount(owners[reached], thirds[reached], len(hemi["rr"]))[hemi["vertno"]]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated recording, a separate draw of its noise, and the truth.

    Attributes
    ----------
    epochs : mne.Epochs
        The network's activity plus noise.
    background : mne.Epochs
        As many epochs of the same noise alone, sharing no sample with ``epochs``.
    noise_cov : mne.Covariance
        The empirical covariance of ``background``.
    coef : array, shape (target, source, lag)
        The network's coefficients.
    time_courses : array, shape (epoch, node, time)
        Each node's total moment in A·m.
    positions : array, shape (node, 3)
        The nodes' centres in metres, in the MRI frame.
    patterns : scipy.sparse.csc_array, shape (n_sources, node)
        Each source's share of each node's moment. A column sums to one.
    source_positions : array, shape (n_sources, 3)
        Where the sources of the simulating forward lie, in the frame of ``positions``.
    vertices : list of two arrays
        Their vertex numbers in the left and right hemisphere.
    subject : str | None
        The FreeSurfer subject.
    """

    epochs: mne.BaseEpochs
    background: mne.BaseEpochs
    noise_cov: mne.Covariance
    coef: np.ndarray
    time_courses: np.ndarray
    positions: np.ndarray
    patterns: sparse.csc_array
    source_positions: np.ndarray
    vertices: list[np.ndarray]
    subject: str | None

    def __repr__(self) -> str:
        n_epochs, n_nodes, n_times = self.time_courses.shape
        return (
            f"<Simulation | {n_nodes} nodes, {self.links.sum()} links, {n_epochs} epochs of "
            f"{n_times} samples, {len(self.epochs.ch_names)} channels>"
        )

    @property
    def links(self) -> np.ndarray:
        """Which nodes drive which others: boolean, shape (target, source)."""
        return self.coef.any(axis=2) & ~np.eye(len(self.coef), dtype=bool)

    def patterns_on(self, forward: mne.Forward) -> np.ndarray:
        """Move each node's moment to the nearest sources of another forward.

        Parameters
        ----------
        forward : mne.Forward
            A forward of the same subject, typically the coarser one used for the inverse.

        Returns
        -------
        patterns : array, shape (n_sources, node)
            A column sums to one, so ``patterns @ time_courses`` is the truth on that grid.
        """
        positions = positions_of(forward)
        subject = forward["src"][0].get("subject_his_id")
        if subject != self.subject:
            raise ValueError(f"forward is for subject {subject!r}, not for {self.subject!r}.")
        shares = self.patterns.tocoo()
        on_left = shares.row < len(self.vertices[0])
        n_left = forward["src"][0]["nuse"]
        true_positions = self.source_positions[shares.row]
        left = KDTree(positions[:n_left]).query(true_positions)[1]
        right = KDTree(positions[n_left:]).query(true_positions)[1] + n_left
        patterns = np.zeros((len(positions), len(self.coef)))
        np.add.at(patterns, (np.where(on_left, left, right), shares.col), shares.data)
        return patterns

    def labels_on(self, forward: mne.Forward) -> list[mne.Label]:
        """Return the nodes as labels, for use as a prior with known regions.

        Parameters
        ----------
        forward : mne.Forward
            A forward of the same subject.

        Returns
        -------
        labels : list of mne.Label
            For each node, the sources that ``patterns_on`` gives a share of it.
        """
        n_left = forward["src"][0]["nuse"]
        vertices = np.concatenate([hemi["vertno"] for hemi in forward["src"]])
        positions = positions_of(forward)
        labels = []
        for node, pattern in enumerate(self.patterns_on(forward).T):
            inside = np.flatnonzero(pattern)
            hemi = "lh" if inside[0] < n_left else "rh"
            name = f"node{node + 1}-{hemi}"
            labels.append(
                mne.Label(
                    vertices[inside], positions[inside], hemi=hemi, name=name, subject=self.subject
                )
            )
        return labels

    def to_stc(self, epoch: int | None = None) -> mne.SourceEstimate:
        """Return the true activity on the simulating forward's sources.

        Parameters
        ----------
        epoch : int | None
            The index of an epoch, or None for the mean over epochs.

        Returns
        -------
        stc : mne.SourceEstimate
            Moments in A·m along the cortical normals.
        """
        series = self.time_courses.mean(axis=0) if epoch is None else self.time_courses[epoch]
        tmin, tstep = self.epochs.tmin, 1 / self.epochs.info["sfreq"]
        return mne.SourceEstimate(self.patterns @ series, self.vertices, tmin, tstep, self.subject)
