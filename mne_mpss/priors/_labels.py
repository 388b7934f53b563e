"""The label prior: one node in each of the user's regions."""

from collections.abc import Sequence
from typing import TypeAlias

import mne
import numpy as np
from mne.utils import logger

from ..prepare._cortex import Cortex
from ..prepare._label_check import check_label
from ..prepare._recording import Recording
from ._activity import Activity, activities, pooled
from ._basis import Basis
from ._detect import capped_excess
from ._patches import Patches, to_patterns, unit_columns
from ._pursuit import Pursuit

AnyLabel: TypeAlias = mne.Label | mne.BiHemiLabel
_N_SWEEPS = 3
_WORTH_SHRINKING = 0.05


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
    """Give each label an even current, or a patch inside it if that fits clearly better.

    Activity seldom fills an anatomical region, and over a folded one an even current cancels.
    """
    members = [label_sources(recording.cortex, label) for label in labels]
    names = [label.name or f"label {index}" for index, label in enumerate(labels)]
    _check_distinct(members, names, recording.gain)
    patches = Patches.on(recording)
    candidates = [_candidates(patches, sources) for sources in members]
    topographies = [
        patches.gain[:, sources] @ shapes
        for sources, shapes in zip(members, candidates, strict=True)
    ]
    activity = pooled(*activities(recording))
    picks = _choose(activity, topographies)
    currents = np.zeros((recording.gain.shape[1], len(labels)))
    for node, pick in enumerate(picks):
        currents[members[node], node] = candidates[node][:, pick]
    logger.info(f"    Nodes: {len(labels)} labels, {np.count_nonzero(picks)} narrowed to a patch")
    return Basis("labels", to_patterns(recording, currents), names)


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


def _candidates(patches: Patches, sources: np.ndarray) -> np.ndarray:
    """Return the even current, then the patches centred in the label, cut off at its edge."""
    n_sources, n_patches = patches.shapes.shape
    centres = sources[:: 1 + len(sources) // 200]
    inside = (centres + np.arange(0, n_patches, n_sources)[:, np.newaxis]).ravel()
    return np.c_[np.ones(len(sources)), patches.shapes[:, inside][sources].toarray()]


def _choose(activity: Activity, topographies: list[np.ndarray]) -> np.ndarray:
    """Return which of its candidates each label takes."""
    ends = np.cumsum([0] + [block.shape[1] for block in topographies])
    target, _, threshold = capped_excess(activity)
    pursuit = Pursuit(
        unit_columns(activity.whitener @ np.hstack(topographies)), target, np.zeros(ends[-1])
    )
    chosen = [int(first) for first in ends[:-1]]
    # With more regions than the sensors can separate, each is judged alone.
    jointly = len(chosen) <= len(target) // 3
    for _ in range(_N_SWEEPS if jointly else 1):
        for node, first in enumerate(ends[:-1]):
            others = chosen[:node] + chosen[node + 1 :] if jointly else []
            gains = pursuit.gains(others, slice(first, ends[node + 1]))
            better = gains.max() > max(threshold, (1 + _WORTH_SHRINKING) * gains[0])
            chosen[node] = int(first + better * gains.argmax())
    return chosen - ends[:-1]
