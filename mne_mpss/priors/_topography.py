"""What the data say of the nodes' topographies, beyond the forward's word."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ..prepare._recording import Recording
from ._activity import Activity, activities, pooled
from ._patches import unit_columns, unweighted_gain

_PLAUSIBLE_MISFIT = 0.5
_LOCAL_MISFITS = np.r_[0, np.geomspace(0.03, 1.0, 6)]
_GLOBAL_MISFITS = np.r_[0, np.geomspace(0.005, 0.4, 6)]
# A wrong head distorts all topographies alike, so most of its error hides among the nodes' own.
_HIDDEN_LEAK = 5.0


@dataclass(frozen=True, eq=False)
class Measured:
    """Topographies regressed from the data, in a space of white noise.

    Each is known only up to adding the others: which mixture is the source's own, the forward
    must decide.

    Attributes
    ----------
    topographies : array, shape (r, node)
        Of about unit norm.
    variance : array, shape (node,)
        The sampling variance of each of their entries.
    """

    topographies: np.ndarray
    variance: np.ndarray


def measure_topographies(activity: Activity, modelled: np.ndarray) -> Measured:
    """Regress the data on the series of ``modelled`` (r, node), undoing the noise's dilution."""
    rank, n_nodes = modelled.shape
    filters = np.linalg.pinv(modelled)
    series = filters @ activity.cov @ filters.T
    outside = activity.cov @ filters.T - modelled @ series
    level = np.trace(activity.cov) - np.sum(filters.T * (activity.cov @ modelled))
    inverse = np.linalg.pinv(series + 1e-6 * filters @ filters.T, hermitian=True)
    level = max((level - np.sum(outside @ inverse * outside)) / max(rank - n_nodes, 1), 0.5)
    values, vectors = np.linalg.eigh(series - level * filters @ filters.T)
    signal = vectors * values.clip(0) @ vectors.T
    weight = activity.n_effective / level * inverse @ signal
    covariance = np.linalg.inv(signal @ weight + rank / _PLAUSIBLE_MISFIT**2 * np.eye(n_nodes))
    return Measured(modelled + outside @ weight @ covariance, np.diag(covariance))


def field_covariance(gain: np.ndarray) -> np.ndarray:
    """Covariance of the unit-norm field of a dipole anywhere: the shape of a forward's errors."""
    fields = unit_columns(gain)
    return fields @ fields.T / gain.shape[1]


def source_spacing(positions: np.ndarray) -> float:
    """Return the typical distance from a source to its neighbours, in metres."""
    neighbours = min(5, len(positions))
    return float(max(np.median(KDTree(positions).query(positions, [neighbours])[0]), 0.003))


def refine_topographies(
    recording: Recording, patterns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return unmixing filters (node, r), and how far each node may leak into each other one.

    A patch on a coarse grid, in an approximate head, is never quite the true source. The errors
    that show outside the nodes' span tell how large the hidden ones inside it are.
    """
    n_nodes = patterns.shape[1]
    modelled = recording.gain @ patterns
    leak_sd = np.zeros((n_nodes, n_nodes))
    if recording.is_evoked or not 0 < n_nodes < len(modelled) // 2:
        return np.linalg.pinv(modelled), leak_sd
    activity = pooled(*activities(recording))
    sizes = np.linalg.norm(activity.whitener @ modelled, axis=0)
    modelled = activity.whitener @ modelled / sizes
    measured = measure_topographies(activity, modelled)
    gain = activity.whitener @ unweighted_gain(recording)
    anywhere = field_covariance(gain)
    positions = recording.cortex.positions
    spacing = source_spacing(positions)
    refined = np.empty_like(modelled)
    for node in range(n_nodes):
        nearby = _local_covariance(
            gain, positions, spacing, patterns[:, node] * recording.source_scale
        )
        refined[:, node], leak_sd[:, node] = _refine(node, modelled, measured, nearby, anywhere)
    filters = np.linalg.pinv(refined * sizes) @ activity.whitener
    return filters, leak_sd * sizes / sizes[:, np.newaxis]


def _local_covariance(
    gain: np.ndarray, positions: np.ndarray, spacing: float, current: np.ndarray
) -> np.ndarray:
    """Unit-trace covariance of the fields of independent dipoles in and around a patch."""
    members = np.flatnonzero(current)
    distance, nearest = KDTree(positions[members]).query(
        positions, distance_upper_bound=2 * spacing
    )
    near = np.isfinite(distance)
    height = np.abs(current[members[nearest[near]]]) * np.exp(-((distance[near] / spacing) ** 2))
    fields = gain[:, near] * height
    return fields @ fields.T / np.sum(fields**2)


def _refine(
    node: int, modelled: np.ndarray, measured: Measured, nearby: np.ndarray, anywhere: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the mixture of measured topographies nearest to one node's model.

    The model's error is Gaussian, with a local and a global part sized by restricted maximum
    likelihood.
    """
    basis = np.linalg.eigh(nearby + 0.1 * anywhere)[1][:, -max(60, 3 * modelled.shape[1]) :]
    design, target = basis.T @ measured.topographies, basis.T @ modelled[:, node]
    nearby, anywhere = basis.T @ nearby @ basis, basis.T @ anywhere @ basis
    sampling = measured.variance[node] * np.eye(len(target))
    best = (np.inf, np.empty(0), np.empty(0), np.empty(0))
    for local, distant in product(_LOCAL_MISFITS, _GLOBAL_MISFITS):
        misfit = local**2 * nearby + distant**2 * anywhere
        precision = np.linalg.inv(misfit + sampling)
        information = design.T @ precision @ design + np.eye(design.shape[1])
        expected = np.eye(design.shape[1])[node]
        mixture = np.linalg.solve(information, design.T @ precision @ target + expected)
        error = design @ mixture - target
        score = error @ precision @ error + np.linalg.slogdet(information)[1]
        score += 2 * (local > 0) + 2 * (distant > 0) - np.linalg.slogdet(precision)[1]
        if score < best[0]:
            best = (score, misfit, precision @ error, precision)
            uncertain = np.linalg.inv(information)
    _, misfit, pull, precision = best
    filters = uncertain @ design.T @ precision
    leak_sd = _HIDDEN_LEAK * np.sqrt(np.diag(filters @ misfit @ filters.T).clip(0))
    leak_sd[node] = 0
    return modelled[:, node] + basis @ (misfit @ pull), leak_sd
