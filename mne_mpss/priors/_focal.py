"""The focal prior: a few cortical patches, found from the data."""

import numpy as np
from mne.utils import logger

from .._parallel import one_blas_thread
from .._warn import warn
from ..prepare._recording import Recording
from ._activity import Activity, activities, pooled
from ._basis import Basis
from ._detect import detect_evoked, detect_ongoing
from ._locate import locate
from ._patches import Patches, to_patterns

MAX_FOCAL_NODES = 20
_CHANNELS_PER_NODE = 3
_LITTLE_EXPLAINED = 0.5
_ROUGH_ERROR = 0.2


def focal_basis(recording: Recording) -> Basis:
    """Find the patches whose ongoing or evoked activity stands out, strongest first."""
    rank, n_sources = recording.gain.shape
    limit = int(np.clip(rank // _CHANNELS_PER_NODE, 1, MAX_FOCAL_NODES))
    patches = Patches.on(recording)
    ongoing, evoked = activities(recording)
    currents, model_error = _search(patches, ongoing, evoked, limit, rough=False)
    if model_error >= _ROUGH_ERROR:
        logger.info("    The forward fits them only roughly: keeping to strong, shallow sources")
        cautious, _ = _search(patches, ongoing, evoked, limit, rough=True)
        if 0 < cautious.shape[1] < currents.shape[1]:
            warn(
                "The forward fits the data too roughly to place weak sources, so the nodes are cut "
                f"from {currents.shape[1]} to {cautious.shape[1]}. A missing driver makes false "
                "links. A better coregistration or the subject's own head may allow more."
            )
        currents = cautious if cautious.size else currents
    if not currents.size:
        warn(
            "No source stands out from the noise, so the result is empty. Check that the "
            "background or noise covariance does not hold the activity under study, or use more "
            "epochs, another window, or prior='uniform'."
        )
        return Basis("focal", np.zeros((n_sources, 0)))
    if currents.shape[1] == limit:
        warn(
            f"The focal prior reached its cap on nodes, {limit}. Sources may be missing, and a "
            "missing driver makes false links. Give a background or noise covariance that holds "
            "the activity not under study, or use labels or prior='uniform'."
        )
    patterns = to_patterns(recording, currents)
    topographies = recording.gain @ patterns
    _report_explained(pooled(ongoing, evoked), topographies)
    power = np.sum((np.linalg.pinv(topographies) @ recording.data) ** 2, axis=(0, 2))
    return Basis("focal", patterns[:, np.argsort(-power, kind="stable")])


def _search(
    patches: Patches, ongoing: Activity | None, evoked: Activity | None, limit: int, rough: bool
) -> tuple[np.ndarray, float]:
    """Return the nodes' currents and the forward's error. At the cap, evoked sources go first."""
    lasting = [] if ongoing is None else detect_ongoing(patches, ongoing, limit, rough)
    locked = [] if evoked is None else detect_evoked(patches, evoked, limit, rough, lasting)
    lasting = lasting[: limit - len(locked)]
    logger.info(f"    Nodes: {len(lasting)} in ongoing activity, {len(locked)} more in the mean")
    if not lasting + locked:
        return np.zeros((len(patches.positions), 0)), 0.0
    with one_blas_thread():
        return locate(patches, pooled(ongoing, evoked), lasting + locked, rough)


def _report_explained(activity: Activity, topographies: np.ndarray) -> None:
    signal = activity.clear_components()
    if not signal.any():
        return
    span = np.linalg.qr(activity.whitener @ topographies)[0]
    share = np.sum((span.T @ signal) ** 2) / np.sum(signal**2)
    logger.info(f"    They explain {share:.0%} of the power that stands above the noise")
    if share < _LITTLE_EXPLAINED:
        warn(
            f"The nodes explain only {share:.0%} of the power that stands above the noise, so "
            "they and their links may mislead. Look for artefacts, bad channels or a poor "
            "coregistration; if the activity is widespread, use prior='uniform'."
        )
