"""The nodes that were found, and their series."""

from dataclasses import dataclass

import numpy as np

from ...links import NodeSeries
from ...prepare import Recording
from ._components import Components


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
    filters : array, shape (K, r)
        Give the nodes' series.
    fit : array, shape (K,)
        The share of each topography that a source at the node's place explains.
    has_response : array of bool, shape (K,) | None
        Whether the mean over epochs is more than noise, if the search has told.
    left_out : Components | None
        The components that stand out but are no nodes, if they were looked for.
    """

    patterns: np.ndarray
    topographies: np.ndarray
    filters: np.ndarray
    fit: np.ndarray
    has_response: np.ndarray | None = None
    left_out: Components | None = None

    @property
    def peaks(self) -> np.ndarray:
        """The source at which each patch is largest, shape (K,)."""
        return self.patterns.argmax(axis=0)


def unmix(recording: Recording, nodes: FoundNodes) -> NodeSeries:
    """Return a series per node."""
    return NodeSeries(
        data=nodes.filters @ recording.data,
        sfreq=recording.sfreq,
        codes=recording.codes,
        event_id=recording.event_id,
        stated_band=np.array(recording.stated_band),
    )
