"""One node in each of some regions that the user chose."""

import numpy as np
from mne.utils import logger

from ...prepare import Recording
from ._activity import Activity, activities, pooled
from ._detect import Pursuit, capped_excess
from ._found import FoundNodes
from ._patches import Patches, to_patterns, unit_columns
from ._topography import measure_topographies

_N_SWEEPS = 3  # over the labels, since each one's best patch depends on the others
_WORTH_SHRINKING = 0.05  # a patch must explain this much more than the even current to replace it
_MAX_CENTRES = 200  # candidates per label, which bounds the cost on dense source spaces


def nodes_in_regions(recording: Recording, members: list[np.ndarray]) -> FoundNodes:
    """Give each region's sources an even current, or a patch among them if that fits better.

    Activity seldom fills an anatomical region, and over a folded one an even current cancels.
    """
    patches = Patches.on(recording)
    candidates = [_candidates(patches, sources) for sources in members]
    topographies = [
        patches.gain[:, sources] @ shapes
        for sources, shapes in zip(members, candidates, strict=True)
    ]
    activity = pooled(*activities(recording))
    picks = _choose(activity, topographies)
    currents = np.zeros((recording.gain.shape[1], len(members)))
    for node, pick in enumerate(picks):
        currents[members[node], node] = candidates[node][:, pick]
    logger.info(f"    Nodes: {len(members)} labels, {np.count_nonzero(picks)} narrowed to a patch")
    patterns = to_patterns(recording, currents)
    modelled = recording.gain @ patterns
    if recording.is_evoked or len(members) >= len(modelled) // 2:
        return FoundNodes(
            patterns, modelled, np.linalg.pinv(modelled), np.full(len(members), np.nan)
        )
    seen = activity.whitener @ modelled
    measured = measure_topographies(activity, unit_columns(seen)).topographies
    filters = np.linalg.pinv(measured * np.linalg.norm(seen, axis=0)) @ activity.whitener
    return FoundNodes(patterns, modelled, filters, 1 / np.sum(measured**2, axis=0))


def _candidates(patches: Patches, sources: np.ndarray) -> np.ndarray:
    """Return the even current, then the patches centred in the label, cut off at its edge."""
    n_sources, n_patches = patches.shapes.shape
    centres = sources[:: 1 + len(sources) // _MAX_CENTRES]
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
