"""From a cleaned recording to a connectome's arrays."""

import numpy as np

from ..priors import Dictionary
from ..stats import conditions, paired_test, t_statistic
from ._coupling import interaction
from ._flow import mean_flow
from ._readout import sharp_filters
from ._sample import as_matrices
from ._signals import Signals, covariance, through
from ._spectra import band_power


def measure(
    signals: Signals,
    scores: np.ndarray,
    own: np.ndarray,
    edges: np.ndarray,
    whole: tuple[float, float],
    n_permutations: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Return the power in each band and in the ``whole`` range, the coupling, flow and p-values.

    ``scores`` (band, piece, pair) are the pieces' flows.
    """
    power = piece_power(signals, edges, whole).sum(axis=1) / signals.kept.sum()
    p_values = np.array([paired_test(band, n_permutations, rng)[0] for band in scores])
    return {
        "power": power[:-1],
        "total_power": power[-1],
        "coupling": interaction(signals.series(), signals.sfreq, edges),
        "flow": as_matrices(scores.mean(axis=1, dtype=float), -1) * np.outer(own, own),
        "t_value": as_matrices(t_statistic(scores.swapaxes(0, 1)), -1),
        "p_value": as_matrices(p_values, 1, diagonal=1),
    }


def piece_power(signals: Signals, edges: np.ndarray, whole: tuple[float, float]) -> np.ndarray:
    """Return the weighted power (band, piece, region), with the ``whole`` range as a last band."""
    return band_power(signals.data, signals.power_filters, signals.sfreq, np.vstack([edges, whole]))


def split_half_reliability(
    signals: Signals, dictionary: Dictionary, members: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """Return each band's correlation between the flows of the earlier and the later half.

    Each condition is halved on its own. Each half learns its own filters, since shared ones would
    make the halves agree more than two recordings do.
    """
    codes, is_early = signals.codes[signals.epochs], np.zeros(len(signals.data), bool)
    for pieces in conditions(codes, len(codes)):
        is_early[pieces[: len(pieces) // 2]] = True
    first, second = np.triu_indices(len(members), 1)
    flows = []
    for data in (signals.data[is_early], signals.data[~is_early]):
        filters, own = sharp_filters(covariance(data), dictionary, members)
        flow = mean_flow(through(filters, data), signals.sfreq, edges)
        flows.append(flow * own[first] * own[second])
    # A matrix of flows has each pair with both signs, so its mean is zero.
    sizes = np.prod(np.linalg.norm(flows, axis=2), axis=0)
    return np.sum(flows[0] * flows[1], axis=1) / np.where(sizes > 0, sizes, np.nan)
