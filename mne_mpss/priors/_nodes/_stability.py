"""Find the nodes again in each half of a recording (Groppe et al. 2009)."""

from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger
from scipy.spatial.distance import cdist

from ..._utils.parallel import thread_map
from ...links import Half
from ...prepare import Recording
from ...stats import split_halves
from ._find import clear_of_heartbeat, find_nodes
from ._found import FoundNodes, unmix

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
    places, whole = recording.cortex.positions, nodes.filters @ recording.data

    def find_in(half: tuple[Recording, np.ndarray, slice]) -> Half:
        part, epochs, span = half
        again = clear_of_heartbeat(replace(part, cortex=recording.cortex), find_nodes)
        series = unmix(part, again)
        is_near = cdist(places[nodes.peaks], places[again.peaks]) <= _SAME_PLACE
        is_alike = np.abs(_correlations(whole[epochs][..., span], series.data)) > _SAME_SERIES
        return Half(series, is_near & is_alike)

    try:
        with mne.use_log_level("error"):
            # One after the other, since epochs that are not preloaded share an open file.
            halves = [
                (prepare_part(epochs, recording.times[span]), epochs, span)
                for epochs, span in split_halves(recording.data.shape, recording.codes)
            ]
            return tuple(thread_map(find_in, halves))
    except ValueError as refusal:
        logger.info(f"    Stability is unknown, as a half cannot be analysed. {refusal}")
        return ()


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate all series of two arrays (epoch, series, time)."""
    rows = [np.hstack(each - each.mean(axis=2, keepdims=True)) for each in (first, second)]
    return 1 - cdist(rows[0], rows[1], "cosine")
