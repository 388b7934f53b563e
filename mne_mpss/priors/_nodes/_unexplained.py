"""Add nodes for the power that the separated components leave unexplained.

Averages, responses and faint sources have too few samples to be separated. There the forward
proposes patches, and the data correct their topographies as far as they can.
"""

from dataclasses import dataclass

import numpy as np
from mne.utils import logger

from ...prepare import Scanner
from ._activity import Activity, pooled
from ._detect import detect_evoked, detect_ongoing
from ._locate import MODEL_ERRORS, locate, shape_nodes
from ._patches import Patches
from ._topography import measure_topographies

_LEAST_FIT = 0.5  # share of the mean's strongest component that a dipole must explain


@dataclass(frozen=True, eq=False)
class Added:
    """Further nodes, those of the mean last.

    ``topographies`` (r, K) serve to unmix. ``observed`` are the same with nothing held to the
    forward, and show how well it fits. ``fields`` are the part of them that the currents give.
    """

    currents: np.ndarray
    topographies: np.ndarray
    observed: np.ndarray
    filters: np.ndarray
    from_mean: np.ndarray
    fields: np.ndarray


def explain_power(
    patches: Patches,
    ongoing: Activity | None,
    evoked: Activity | None,
    known: np.ndarray,
    threshold: float,
    room: int,
    *,
    only_exact: bool,
) -> Added | None:
    """Find up to ``room`` patches beside the ``known`` patterns (r, K).

    A patch's mean must be ``threshold`` times its noise. With ``only_exact``, a forward that fits
    roughly gives none.
    """
    lasting, locked = (each and each.without(known) for each in (ongoing, evoked))
    if ongoing or evoked:
        logger.info("    Searching the cortex for power above the noise")

    def search(rough: bool) -> tuple[list[int], int]:
        first = detect_ongoing(patches, lasting, room, rough) if lasting and room else []
        second = (
            detect_evoked(patches, locked, max(room, 1), rough, first, threshold) if locked else []
        )
        return first[: max(room - len(second), 0)] + second, len(second)

    chosen, n_locked = search(rough=False)
    if not chosen:
        return None
    currents, error = locate(patches, pooled(lasting, locked), chosen, rough=False)
    if error > MODEL_ERRORS[0]:
        if only_exact:
            return None
        logger.info("    The forward fits only roughly: keeping to shallow sources")
        shallow, n_shallow = search(rough=True)
        if shallow:
            currents, n_locked = (
                locate(patches, pooled(lasting, locked), shallow, True)[0],
                n_shallow,
            )
        elif known.size:
            return None
    count = currents.shape[1]

    whitener = pooled(ongoing, evoked).whitener
    topographies = _measured(pooled(lasting, locked), patches.gain @ currents, whitener, error)
    everything = np.hstack([topographies, known])
    filters = np.linalg.pinv(whitener @ everything) @ whitener
    from_mean, observed = np.arange(count) >= count - n_locked, topographies.copy()
    for activity, nodes in ((ongoing, ~from_mean), (evoked, from_mean)):
        if activity:
            colourer, own = np.linalg.inv(activity.whitener), filters[:count][nodes]
            shared = colourer @ activity.cov @ colourer.T @ own.T
            outside = shared - everything @ (filters @ shared)
            observed[:, nodes] += outside / np.sum(own.T * shared, axis=0)
    return Added(
        currents, topographies, observed, filters[:count], from_mean, patches.gain @ currents
    )


def leading_component(
    scanner: Scanner, patches: Patches, evoked: Activity, *, is_clear: bool
) -> Added | None:
    """Take the mean's strongest component for a node, if it stands out and a dipole fits it.

    Whitening by real noise can magnify a template's errors until no patch matches a plain spike.
    """
    if not (is_clear or evoked.clear_components().any()):
        return None
    direction = np.linalg.eigh(evoked.cov)[1][:, -1:]
    topography = np.linalg.solve(evoked.whitener, direction)
    fits = scanner.fits(topography)
    if fits.max() < _LEAST_FIT:
        return None
    centre = fits.argmax(axis=0)
    current = shape_nodes(patches, scanner.metric, topography, np.zeros(1), centre, rough=True)
    return Added(
        current, topography, topography, direction.T @ evoked.whitener, np.ones(1, bool), topography
    )


def _measured(
    activity: Activity, modelled: np.ndarray, whitener: np.ndarray, error: float
) -> np.ndarray:
    """Correct modelled topographies (r, node), which err by ``error``, by what the data show."""
    seen = activity.whitener @ modelled
    sizes = np.linalg.norm(seen, axis=0)
    change = measure_topographies(activity, seen / sizes, error).topographies * sizes - seen
    colourer = np.linalg.inv(whitener)
    return modelled + colourer @ np.linalg.pinv(activity.whitener @ colourer) @ change
