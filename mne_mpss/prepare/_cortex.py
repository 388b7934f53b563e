"""The geometry of a source space, free of MNE objects."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Cortex:
    """Where the N sources lie, in metres in the MRI frame, left hemisphere first.

    Attributes
    ----------
    vertices : list of two arrays
        Ascending vertex numbers of the sources in each hemisphere.
    subject : str | None
        The FreeSurfer subject.
    normals : array, shape (N, 3)
        The direction in which a positive current flows.
    mesh_points : array, shape (n_points, 3)
        Every vertex of both hemispheres, in use or not.
    mesh_triangles : array, shape (n_triangles, 3)
        Indices into ``mesh_points``.
    n_left_points : int
        How many of ``mesh_points`` are in the left hemisphere.
    """

    vertices: list[np.ndarray]
    subject: str | None
    normals: np.ndarray
    mesh_points: np.ndarray
    mesh_triangles: np.ndarray
    n_left_points: int

    @property
    def mesh_index(self) -> np.ndarray:
        """The row of ``mesh_points`` at which each source lies, shape (N,)."""
        return np.concatenate([self.vertices[0], self.vertices[1] + self.n_left_points])

    @property
    def positions(self) -> np.ndarray:
        """Source positions, shape (N, 3)."""
        return self.mesh_points[self.mesh_index]
