"""What is known of the nodes that were found: their series, scalp maps and spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from ..node_links._series import NodeSeries
from ..prepare._whitened import Recording
from ._components import Components

_MOST_LEFT_OUT = 12
_SEGMENT_SECONDS = 2.0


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


@dataclass(frozen=True, eq=False)
class ScalpMaps:
    """The nodes, and then the strongest components that were left out, on m sensors of one type.

    Attributes
    ----------
    positions : array, shape (m, 3)
        In metres.
    fields : array, shape (component, m)
        Each of arbitrary size.
    frequencies : array, shape (frequency,)
        In Hz.
    spectra : array, shape (component, frequency)
        The power of each unmixed series, of arbitrary size.
    reasons : list of str
        Why each was left out; empty for a node.
    """

    positions: np.ndarray
    fields: np.ndarray
    frequencies: np.ndarray
    spectra: np.ndarray
    reasons: list[str]


def scalp_maps(recording: Recording, nodes: FoundNodes) -> ScalpMaps:
    """Describe the nodes of a recording."""
    assert recording.scalp is not None
    shown = Components(nodes.topographies, nodes.filters, np.full(len(nodes.filters), "", object))
    if nodes.left_out:
        shown += nodes.left_out[:_MOST_LEFT_OUT]
    positions, projection = recording.scalp
    length = min(len(recording.times), round(_SEGMENT_SECONDS * recording.sfreq))
    freqs, power = np.zeros(0), np.zeros((1, 0, 0))
    if shown:
        freqs, power = signal.welch(shown.filters @ recording.data, recording.sfreq, nperseg=length)
    fields = (projection @ shown.patterns).T
    return ScalpMaps(positions, fields, freqs, power.mean(axis=0), shown.reasons.tolist())
