"""Node series unmixed from the sensors, with what the link tests must know of their noise."""

from dataclasses import dataclass

import numpy as np

from ...prepare._recording import Recording
from ...priors._activity import noise_epochs, without_evoked
from ...priors._topography import refine_topographies
from ._moments import sliding_moment

_N_SPARE_DIRECTIONS = 24
_SPARE_WINDOW = 32


@dataclass(frozen=True, eq=False)
class NodeSeries:
    """Least-squares series of K nodes, in whitened units.

    Attributes
    ----------
    data : array, shape (epoch, K, time)
        The fitted window.
    background : array, shape (epoch, K, time) | None
        The background through the same filters.
    noise_gain : array, shape (K, K)
        The series' covariance for white sensor noise of unit variance.
    spare_cov : array, shape (time, time)
        Covariance over a short window of the sensor directions that the nodes leave spare. It
        shows the recording's filter and, without a background, the noise's colour.
    leak_sd : array, shape (K, K)
        How much of node j the errors in the topographies may have put into series i.
    sfreq : float
        In Hz.
    """

    data: np.ndarray
    background: np.ndarray | None
    noise_gain: np.ndarray
    spare_cov: np.ndarray
    leak_sd: np.ndarray
    sfreq: float


def unmix(recording: Recording, patterns: np.ndarray) -> NodeSeries:
    """Unmix a recording into one series per column of ``patterns`` (source, node)."""
    filters, leak_sd = refine_topographies(recording, patterns)
    background = noise_epochs(recording)
    data = filters @ recording.data
    return NodeSeries(
        data=data,
        background=None if background is None else filters @ background,
        noise_gain=filters @ filters.T,
        spare_cov=_spare_covariance(recording, np.linalg.pinv(filters) @ filters, data),
        leak_sd=leak_sd,
        sfreq=recording.sfreq,
    )


def _spare_covariance(recording: Recording, projector: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Average the temporal covariance over directions in which other cortex would show."""
    unexplained = recording.gain - projector @ recording.gain
    power, directions = np.linalg.eigh(unexplained @ unexplained.T)
    power, directions = power[-_N_SPARE_DIRECTIONS:].clip(0), directions[:, -_N_SPARE_DIRECTIONS:]
    spare = without_evoked((directions * np.sqrt(power / (power.sum() or 1))).T @ recording.data)
    nodes = without_evoked(nodes)
    cross = np.tensordot(spare, nodes, ([0, 2], [0, 2]))
    spare -= cross @ np.linalg.pinv(np.tensordot(nodes, nodes, ([0, 2], [0, 2]))) @ nodes
    n_epochs, _, n_times = spare.shape
    length = min(_SPARE_WINDOW, n_times)
    total = sliding_moment(spare.reshape(-1, 1, n_times), length)
    return total / (max(n_epochs - 1, 1) * (n_times - length + 1))
