"""What a reader needs to judge components by eye: their scalp maps and spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from ...prepare import Recording
from ._components import Components
from ._found import FoundNodes

_MOST_LEFT_OUT = 12
_SEGMENT_SECONDS = 2.0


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
