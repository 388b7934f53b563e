"""What the data say of the nodes' topographies, beyond the forward's word."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ._activity import Activity
from ._patches import unit_columns

_PLAUSIBLE_MISFIT = 0.5  # the prior's spread on a topography's error, as a share of its norm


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


def measure_topographies(
    activity: Activity, modelled: np.ndarray, misfit: float = _PLAUSIBLE_MISFIT
) -> Measured:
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
    covariance = np.linalg.inv(signal @ weight + rank / misfit**2 * np.eye(n_nodes))
    return Measured(modelled + outside @ weight @ covariance, np.diag(covariance))


def field_covariance(gain: np.ndarray) -> np.ndarray:
    """Covariance of the unit-norm field of a dipole anywhere: the shape of a forward's errors."""
    fields = unit_columns(gain)
    return fields @ fields.T / gain.shape[1]


def source_spacing(positions: np.ndarray) -> float:
    """Return the typical distance from a source to its neighbours, in metres."""
    neighbours = min(5, len(positions))
    return float(max(np.median(KDTree(positions).query(positions, [neighbours])[0]), 0.003))
