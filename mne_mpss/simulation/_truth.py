"""A simulated recording with its truth."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ._patches import positions_of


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
