"""Node series unmixed from the sensors, with what the link tests must know of their noise."""

from dataclasses import dataclass, replace

import numpy as np

from ...prepare._recording import Recording
from ...priors._activity import cut, noise_epochs, without_evoked
from ...priors._topography import refine_topographies
from ._moments import sliding_moment

_N_SPARE_DIRECTIONS = 24
_SPARE_WINDOW = 32
_MAX_DRIFT = 1.5


@dataclass(frozen=True, eq=False)
class NodeSeries:
    """Least-squares series of K nodes, in whitened units.

    Attributes
    ----------
    data : array, shape (epoch, K, time)
        The fitted window.
    background : array, shape (epoch, K, time) | None
        The background through the same filters, at the level of the data's noise.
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

    def pick(self, nodes: np.ndarray) -> "NodeSeries":
        """Keep the series of some nodes, given by index."""
        among = np.ix_(nodes, nodes)
        return replace(
            self,
            data=self.data[:, nodes],
            background=None if self.background is None else self.background[:, nodes],
            noise_gain=self.noise_gain[among],
            leak_sd=self.leak_sd[among],
        )


def unmix(recording: Recording, patterns: np.ndarray) -> NodeSeries:
    """Unmix a recording into one series per column of ``patterns`` (source, node)."""
    filters, leak_sd = refine_topographies(recording, patterns)
    data = filters @ recording.data
    spare_filters = _spare_filters(recording.gain, filters)
    spare = _unexplained(without_evoked(spare_filters @ recording.data), without_evoked(data))
    n_epochs, _, n_times = spare.shape
    length = min(_SPARE_WINDOW, n_times)
    n_windows = max(n_epochs - 1, 1) * (n_times - length + 1)
    background = noise_epochs(recording)
    if background is not None:
        drift = _drift(spare, without_evoked(spare_filters @ background))
        background = drift * filters @ background
    return NodeSeries(
        data=data,
        background=background,
        noise_gain=filters @ filters.T,
        spare_cov=sliding_moment(spare.reshape(-1, 1, n_times), length) / n_windows,
        leak_sd=leak_sd,
        sfreq=recording.sfreq,
    )


def _spare_filters(gain: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return the directions in which the rest of the cortex would show, weighted by how much."""
    unexplained = gain - np.linalg.pinv(filters) @ (filters @ gain)
    power, directions = np.linalg.eigh(unexplained @ unexplained.T)
    count = np.clip(len(gain) - len(filters), 1, _N_SPARE_DIRECTIONS)
    power, directions = power[-count:].clip(0), directions[:, -count:]
    return (directions * np.sqrt(power / (power.sum() or 1))).T


def _unexplained(spare: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    cross, own = (np.tensordot(part, nodes, ([0, 2], [0, 2])) for part in (spare, nodes))
    return spare - cross @ np.linalg.pinv(own, hermitian=True) @ nodes


def _drift(spare: np.ndarray, background: np.ndarray) -> float:
    """How much louder the noise is in the data than in the background, in amplitude.

    Even steady noise is louder there, as the whitener was fitted to the background's quirks.
    """
    length = min(spare.shape[2], background.shape[2], _SPARE_WINDOW)
    levels = [np.median(cut(part, length).var(axis=2), axis=0) for part in (spare, background)]
    usable = levels[1] > 0
    ratio = np.median(levels[0][usable] / levels[1][usable]) if usable.any() else 1.0
    return float(np.sqrt(np.clip(ratio, 1 / _MAX_DRIFT, _MAX_DRIFT)))
