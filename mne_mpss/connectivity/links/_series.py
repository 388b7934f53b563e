"""Node series unmixed from the sensors, with what the link tests must know of their noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...prepare._recording import Recording
from ...priors._activity import cut, noise_epochs, without_evoked
from ...priors._topography import refine_topographies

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
        shows the recording's filter.
    noise_in_time, noise_in_nodes : array, shape (part, time, time) and (part, K, K)
        For want of a background, the noise is taken to be the sum of their Kronecker products.
    leak_sd : array, shape (K, K)
        How much of node j the errors in the topographies may have put into series i.
    sfreq : float
        In Hz.
    """

    data: np.ndarray
    background: np.ndarray | None
    noise_gain: np.ndarray
    spare_cov: np.ndarray
    noise_in_time: np.ndarray
    noise_in_nodes: np.ndarray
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
            noise_in_nodes=self.noise_in_nodes[:, nodes][:, :, nodes],
            leak_sd=self.leak_sd[among],
        )


def unmix(recording: Recording, patterns: np.ndarray) -> NodeSeries:
    """Unmix a recording into one series per column of ``patterns`` (source, node)."""
    filters, leak_sd = refine_topographies(recording, patterns)
    data = filters @ recording.data
    cortical = _spare_filters(recording.gain @ recording.gain.T, filters)
    spare = _unexplained(cortical @ recording.data, data)
    spare_cov = _window_covariance(spare)
    background = noise_epochs(recording)
    if background is not None:
        background = _drift(spare, without_evoked(cortical @ background)) * filters @ background

    # Noise common to the channels is slower than their own, and each node gets another mixture.
    own = recording.sensor_noise
    quiet = _spare_filters(own, filters)
    own_cov = _window_covariance(_unexplained(quiet @ recording.data, data))
    own_cov /= np.sum(quiet @ own * quiet) or 1
    own_share = np.sum(cortical @ own * cortical)
    common_cov = _positive_part(spare_cov - own_share * own_cov) / max(1 - own_share, 0.2)
    noise_gain, own_gain = filters @ filters.T, filters @ own @ filters.T
    return NodeSeries(
        data=data,
        background=background,
        noise_gain=noise_gain,
        spare_cov=spare_cov,
        noise_in_time=np.array([own_cov, common_cov]),
        noise_in_nodes=np.array([own_gain, _positive_part(noise_gain - own_gain)]),
        leak_sd=leak_sd,
        sfreq=recording.sfreq,
    )


def _spare_filters(covariance: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return the main directions of ``covariance`` beside the nodes', weighted by their power."""
    beside = np.eye(len(covariance)) - np.linalg.pinv(filters) @ filters
    power, directions = np.linalg.eigh(beside @ covariance @ beside)
    count = np.clip(len(covariance) - len(filters), 1, _N_SPARE_DIRECTIONS)
    # Directions that tie with the weakest all count, or the choice would be arbitrary.
    kept = power >= power[-count] - 1e-6 * abs(power[-1])
    power, directions = power[kept].clip(0), directions[:, kept]
    return (directions * np.sqrt(power / (power.sum() or 1))).T


def _unexplained(spare: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    spare, nodes = without_evoked(spare), without_evoked(nodes)
    cross, own = (np.tensordot(part, nodes, ([0, 2], [0, 2])) for part in (spare, nodes))
    return spare - cross @ np.linalg.pinv(own, hermitian=True) @ nodes


def _window_covariance(spare: np.ndarray) -> np.ndarray:
    """Sum the rows' covariances over a window, which slides by a quarter of its length."""
    n_epochs, _, n_times = spare.shape
    length = min(_SPARE_WINDOW, n_times)
    windows = sliding_window_view(spare, length, axis=2)[:, :, :: max(1, length // 4)]
    flat = windows.reshape(-1, length)
    return flat.T @ flat / (max(n_epochs - 1, 1) * windows.shape[2])


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(0) @ vectors.T


def _drift(spare: np.ndarray, background: np.ndarray) -> float:
    """How much louder the noise is in the data than in the background, in amplitude.

    Even steady noise is louder there, as the whitener was fitted to the background's quirks.
    """
    length = min(spare.shape[2], background.shape[2], _SPARE_WINDOW)
    levels = [np.median(cut(part, length).var(axis=2), axis=0) for part in (spare, background)]
    usable = levels[1] > 0
    ratio = np.median(levels[0][usable] / levels[1][usable]) if usable.any() else 1.0
    return float(np.sqrt(np.clip(ratio, 1 / _MAX_DRIFT, _MAX_DRIFT)))
