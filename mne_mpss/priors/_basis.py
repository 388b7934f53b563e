"""What every prior returns."""

from dataclasses import dataclass

import numpy as np

from ..prepare import Recording
from ._nodes import FoundNodes

WHOLE_CORTEX = ("uniform", "adaptive")  # the priors under which every dipole is a source
MAX_NODES = 100  # labels in one fit, whose cost grows with the cube of their number


@dataclass(frozen=True, eq=False)
class Basis:
    """The source patterns Φ of a prior, with ``x = Φ z``, for the gain of a ``Recording``.

    Attributes
    ----------
    kind : {"uniform", "adaptive", "focal", "labels"}
        The prior.
    patterns : array, shape (N, K)
        On the whole cortex, the gain's right singular vectors. Otherwise a patch per node,
        positive at its peak, whose topography has unit norm when whitened. K may be 0.
    names : list of str | None
        A name per node, where the user gave them.
    nodes : FoundNodes | None
        What is known of the patches; None on the whole cortex.
    """

    kind: str
    patterns: np.ndarray
    names: list[str] | None = None
    nodes: FoundNodes | None = None

    def problem(self, recording: Recording) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the map from the recording to what the solver sees, if any, and its gain.

        Learned nodes come with filters that keep the other components out. The solver then sees
        the nodes' part of the data alone, in an orthonormal basis of their topographies.
        """
        if self.kind != "focal" or self.nodes is None or not self.patterns.size:
            return None, recording.gain @ self.patterns
        gain = np.linalg.qr(self.nodes.topographies).R
        return gain @ self.nodes.filters, gain
