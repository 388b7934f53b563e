"""Series with a description of their noise, and which of them rise above it.

A node that does not has no links to find. Left in the model, it can pose as a hidden relay for the
true links, and so hide them.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...stats import cut, without_evoked
from .._series import NodeSeries
from ._moments import is_typical

_MIN_RATIO = 1.3  # of a node's power to its noise, below which it is silent however long the data
_CHANCE_SPREADS = 3.0  # standard errors by which that ratio must also exceed 1


@dataclass(frozen=True, eq=False)
class NoisySeries:
    """The fields of a :class:`NodeSeries` whose noise is described."""

    data: np.ndarray
    background: np.ndarray | None
    noise_gain: np.ndarray
    spare_cov: np.ndarray
    noise_in_time: np.ndarray
    noise_in_nodes: np.ndarray
    leak_sd: np.ndarray

    @classmethod
    def of(cls, series: NodeSeries) -> "NoisySeries":
        """Take the fields from ``series``."""
        return cls(*(getattr(series, field.name) for field in fields(cls)))

    def pick(self, nodes: np.ndarray) -> "NoisySeries":
        """Keep the series of some nodes, given by index."""
        among = np.ix_(nodes, nodes)
        return replace(
            self,
            data=self.data[:, nodes],
            background=None if self.background is None else self.background[:, nodes],
            noise_gain=self.noise_gain[among],
            noise_in_nodes=self.noise_in_nodes[:, nodes][:, :, nodes],
            leak_sd=self.leak_sd[among],
        )


def active_nodes(series: NoisySeries) -> np.ndarray:
    """Return the nodes whose series, given the others at the same instant, exceed their noise."""
    length = len(series.spare_cov)
    if series.background is None:
        levels = [np.trace(part) / length - part.mean() for part in series.noise_in_time]
        noise, noise_error = np.tensordot(levels, series.noise_in_nodes, 1), 0.0
    else:
        length = min(length, series.background.shape[2])
        noise, noise_error = _typical_covariance(series.background, length)
    total, error = _typical_covariance(series.data, length)
    needed = max(_MIN_RATIO, np.exp(_CHANCE_SPREADS * np.hypot(error, noise_error)))
    active = np.flatnonzero(np.diag(total) > 1e-20 * np.mean(series.data**2))
    while len(active):
        among = np.ix_(active, active)
        filters = np.linalg.pinv(total[among] + noise[among], hermitian=True)
        own, floor = (np.diag(filters @ cov[among] @ filters) for cov in (total, noise))
        if np.all(own > needed * floor):
            break
        active = np.delete(active, np.argmax(floor / own))
    return active


def _typical_covariance(series: np.ndarray, length: int) -> tuple[np.ndarray, float]:
    """Return the covariance within segments, less artefacts, and a variance's relative error."""
    segments = cut(without_evoked(series), length)
    segments = segments - segments.mean(axis=2, keepdims=True)
    segments = segments[is_typical(segments)]
    n_segments = len(segments) * (1 - 1 / len(series) if len(series) > 1 else 1)
    covariance = np.tensordot(segments, segments, ([0, 2], [0, 2])) / (n_segments * length)
    # About one sample in four is independent in brain noise.
    return covariance, float(np.sqrt(8 / (n_segments * length)))
