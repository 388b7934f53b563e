"""What finding nodes gives."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class FoundNodes:
    """K nodes in a recording's space of r channels and N sources.

    Attributes
    ----------
    patterns : array, shape (N, K)
        Each node's patch, positive at its peak, sized so that its field is as large as its
        topography.
    topographies : array, shape (r, K)
        With unit norm, and the sign of the patch's field.
    filters : array, shape (K + guest, r)
        Give the nodes' series, and then those of other components that are coupled with them.
    fit : array, shape (K,)
        The share of each topography that a source at the node's place explains.
    has_response : array of bool, shape (K,) | None
        Whether the mean over epochs is more than noise, if the search has told.
    n_left_out : int
        How many components stand out but are not cortex.
    blur : float
        The distance in metres within which two nodes cannot be told apart; 0 in a good head.
    """

    patterns: np.ndarray
    topographies: np.ndarray
    filters: np.ndarray
    fit: np.ndarray
    has_response: np.ndarray | None = None
    n_left_out: int = 0
    blur: float = 0.0
