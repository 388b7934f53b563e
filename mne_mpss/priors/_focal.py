"""The focal prior: a few cortical patches, found from the data."""

import numpy as np
from mne.utils import logger, warn

from .._parallel import one_blas_thread
from ..prepare._recording import Recording
from ._activity import Activity, evoked_activity, ongoing_activity
from ._basis import Basis
from ._detect import detect_evoked, detect_ongoing
from ._locate import locate
from ._patches import Patches, to_patterns
from ._topography import pooled_activity

MAX_FOCAL_NODES = 20


def focal_basis(recording: Recording) -> Basis:
    """Find the patches whose ongoing or evoked activity stands out, strongest first."""
    patches = Patches.on(recording)
    topographies = patches.gain @ patches.shapes
    centres = np.resize(patches.positions, (topographies.shape[1], 3))
    limit = min(MAX_FOCAL_NODES, max(1, len(recording.gain) // 3))
    ongoing, evoked = ongoing_activity(recording), None
    chosen: list[int] = []
    if ongoing is not None:
        chosen = detect_ongoing(ongoing, topographies, centres, limit)
    n_ongoing = len(chosen)
    if len(recording.data) > 1 or ongoing is None:
        evoked = evoked_activity(recording)
        chosen = chosen + detect_evoked(evoked, topographies, centres, limit, chosen)
    if not chosen:
        warn("No source stands out")
        return Basis("focal", np.zeros((recording.gain.shape[1], 0)))
    activity = pooled_activity(ongoing, evoked)
    with one_blas_thread():
        patterns = to_patterns(recording, locate(patches, activity, chosen))
    logger.info(f"    Nodes: {n_ongoing} ongoing, {len(chosen) - n_ongoing} evoked")
    return Basis("focal", patterns)
