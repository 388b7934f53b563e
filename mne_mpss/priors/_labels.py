"""The label prior: one node in each of the user's regions."""

from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np

from ..nodes import nodes_in_regions
from ..prepare._cortex import Cortex
from ..prepare._label_check import check_label
from ..prepare._recording import Recording
from ._basis import Basis

AnyLabel: TypeAlias = mne.Label | mne.BiHemiLabel


def label_sources(cortex: Cortex, label: AnyLabel) -> np.ndarray:
    """Return the indices of the sources inside a label."""
    if cortex.kind == "discrete":
        raise ValueError("Labels need a surface source space, and this forward's is discrete.")
    check_label(cortex, label)
    sources = []
    for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
        side = int(part.hemi == "rh")
        inside = np.flatnonzero(np.isin(cortex.vertices[side], part.vertices))
        sources.append(inside + side * len(cortex.vertices[0]))
    if not sum(map(len, sources)):
        raise ValueError(
            f"Label {label.name!r} holds none of the forward's sources. Leave it out, enlarge it, "
            "or use a denser source space."
        )
    return np.concatenate(sources)


def label_basis(recording: Recording, labels: Sequence[AnyLabel]) -> Basis:
    """Give each label a node."""
    members = [label_sources(recording.cortex, label) for label in labels]
    names = [label.name or f"label {index}" for index, label in enumerate(labels)]
    _check_distinct(members, names, recording.gain)
    nodes = nodes_in_regions(recording, members)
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
