"""Find the nodes again in each half of a recording (Groppe et al. 2009)."""

from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial.distance import cdist

from ..links import Half
from ..prepare import Recording
from ..timeseries import split_halves
from ._find import clear_of_heartbeat, find_nodes
from ._found import FoundNodes
from ._series import unmix

_SAME_PLACE = 0.025  # m
_SAME_SERIES = 0.5  # the least correlation


def find_again(
    recording: Recording,
    nodes: FoundNodes,
    prepare_part: Callable[[np.ndarray, np.ndarray], Recording] | None,
) -> tuple[Half, ...]:
    """Return the nodes of both halves, or nothing if a half is too little to analyse.

    ``prepare_part`` prepares some of the epochs, at some times, as if there were no others.
    Without it the nodes are given, and their own series are split.
    """
    if prepare_part is None or not len(nodes.filters):
        same = np.eye(len(nodes.filters), dtype=bool)
        return tuple(Half(half, same) for half in unmix(recording, nodes).halves())
    logger.info("Finding the nodes again in each half")
    halves = []
    for epochs, span in split_halves(recording.data.shape, recording.codes):
        try:
            with mne.use_log_level("error"):
                part = replace(prepare_part(epochs, recording.times[span]), cortex=recording.cortex)
                again = clear_of_heartbeat(part, find_nodes)
        except ValueError as refusal:
            logger.info(f"    Stability is unknown, as a half cannot be analysed. {refusal}")
            return ()
        series = unmix(part, again)
        places = recording.cortex.positions
        is_near = cdist(places[nodes.peaks], places[again.peaks]) <= _SAME_PLACE
        own = (nodes.filters @ recording.data)[epochs][..., span]
        halves.append(
            Half(series, is_near & (np.abs(_correlations(own, series.data)) > _SAME_SERIES))
        )
    return tuple(halves)


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate all series of two arrays (epoch, series, time)."""
    rows = [np.hstack(each - each.mean(axis=2, keepdims=True)) for each in (first, second)]
    return 1 - cdist(rows[0], rows[1], "cosine")
