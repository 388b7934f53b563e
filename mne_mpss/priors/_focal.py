"""The focal prior: a few cortical patches, found from the data."""

from ..nodes import clear_of_heartbeat, find_nodes
from ..prepare import Recording
from ._basis import Basis


def focal_basis(recording: Recording) -> Basis:
    """Find the sources of ongoing and of phase-locked activity, strongest first."""
    nodes = clear_of_heartbeat(recording, find_nodes)
    return Basis("focal", nodes.patterns, nodes=nodes)
