"""The geometry of a source space, as plain arrays."""

from dataclasses import dataclass

import mne
import numpy as np

from ._estimate import Estimate, defer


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
    kind : {"surface", "discrete"}
        Discrete sources are oriented points. They all count as left, and have no triangles.
    regions : list of str | None
        The atlas region of each source, if an atlas was read.
    mni : array, shape (N, 3) | None
        Their MNI305 coordinates in mm, if a person's own anatomy gave them.
    """

    vertices: list[np.ndarray]
    subject: str | None
    normals: np.ndarray
    mesh_points: np.ndarray
    mesh_triangles: np.ndarray
    n_left_points: int
    kind: str = "surface"
    regions: list[str] | None = None
    mni: np.ndarray | None = None

    @property
    def mesh_index(self) -> np.ndarray:
        """The row of ``mesh_points`` at which each source lies, shape (N,)."""
        return np.concatenate([self.vertices[0], self.vertices[1] + self.n_left_points])

    @property
    def positions(self) -> np.ndarray:
        """Source positions, shape (N, 3)."""
        return self.mesh_points[self.mesh_index]

    def hemi_and_vertex(self, sources: np.ndarray) -> list[tuple[str, int]]:
        """Return "lh" or "rh", and the vertex number, of each of some sources."""
        vertices, n_left = np.concatenate(self.vertices), len(self.vertices[0])
        return [("lh" if source < n_left else "rh", int(vertices[source])) for source in sources]

    def make_estimate(
        self, data: np.ndarray | tuple[np.ndarray, np.ndarray], tmin: float, tstep: float
    ) -> Estimate:
        """Return (N, time) data, or a (kernel, states) pair, as MNE's estimate for this space.

        A pair is multiplied out when its values are first needed. Copies and crops are not.
        """
        if self.kind == "discrete":
            stc = mne.VolSourceEstimate(data, self.vertices[:1], tmin, tstep, self.subject)
        else:
            stc = mne.SourceEstimate(data, list(self.vertices), tmin, tstep, self.subject)
        return defer(stc) if isinstance(data, tuple) else stc
