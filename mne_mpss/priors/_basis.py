"""What every prior returns."""

from dataclasses import dataclass

import numpy as np

MAX_NODES = 100


@dataclass(frozen=True, eq=False)
class Basis:
    """The source patterns Φ of a prior, with ``x = Φ z``, for the gain of a ``Recording``.

    Attributes
    ----------
    kind : {"uniform", "focal", "labels"}
        The prior.
    patterns : array, shape (N, K)
        Under the uniform prior, the gain's right singular vectors. Otherwise a patch per node,
        positive at its peak, with a unit-norm whitened topography. K may be 0.
    names : list of str | None
        A name per node, where the user gave them.
    """

    kind: str
    patterns: np.ndarray
    names: list[str] | None = None
