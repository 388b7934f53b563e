"""The priors of a few cortical patches: found from the data, or one in each label."""

from collections.abc import Sequence

import numpy as np

from ..head import AnyLabel, label_sources
from ..prepare import Recording
from ._basis import Basis
from ._nodes import clear_of_heartbeat, find_nodes, nodes_in_regions


def focal_basis(recording: Recording) -> Basis:
    """Find the sources of ongoing and of phase-locked activity, strongest first."""
    nodes = clear_of_heartbeat(recording, find_nodes)
    return Basis("focal", nodes.patterns, nodes=nodes)


def label_basis(recording: Recording, labels: Sequence[AnyLabel]) -> Basis:
    """Give each label a node."""
    members = [label_sources(recording.cortex, label) for label in labels]
    names = [label.name or f"label {index}" for index, label in enumerate(labels)]
    _check_distinct(members, names, recording.gain)
    nodes = clear_of_heartbeat(recording, lambda clear, _: nodes_in_regions(clear, members))
    return Basis("labels", nodes.patterns, names, nodes)


def _check_distinct(members: list[np.ndarray], names: list[str], gain: np.ndarray) -> None:
    seen: dict[bytes, str] = {}
    for sources, name in zip(members, names, strict=True):
        if sources.tobytes() in seen:
            raise ValueError(
                f"Labels {seen[sources.tobytes()]!r} and {name!r} hold the same sources. Pass "
                "each region once."
            )
        if not gain[:, sources].any():
            raise ValueError(f"The forward's gain is zero in label {name!r}. Leave it out.")
        seen[sources.tobytes()] = name
