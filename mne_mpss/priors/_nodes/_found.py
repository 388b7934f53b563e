"""The nodes that were found, and their series with what the link tests must know of them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...links import NodeSeries
from ...prepare import Recording
from ...stats import is_short, without_evoked
from ._activity import noise_epochs
from ._components import Components

# A wrong head distorts all topographies alike, so most of its error hides among the nodes' own.
_LEAK_PER_MISFIT, _LEAK_RANGE = 3.5, (0.02, 0.3)
_N_SPARE_DIRECTIONS = 24  # beside the nodes', in which the noise is measured
_SPARE_WINDOW = 32  # samples over which the noise's covariance in time is measured


@dataclass(frozen=True, eq=False)
class FoundNodes:
    """K nodes in a recording's space of r channels and N sources.

    Attributes
    ----------
    patterns : array, shape (N, K)
        Each node's patch, positive at its peak, sized so that its field is as large as its
        topography.
    topographies : array, shape (r, K)
        With unit norm, and the sign of the patch's field.
    filters : array, shape (K, r)
        Give the nodes' series.
    fit : array, shape (K,)
        The share of each topography that a source at the node's place explains.
    has_response : array of bool, shape (K,) | None
        Whether the mean over epochs is more than noise, if the search has told.
    left_out : Components | None
        The components that stand out but are no nodes, if they were looked for.
    """

    patterns: np.ndarray
    topographies: np.ndarray
    filters: np.ndarray
    fit: np.ndarray
    has_response: np.ndarray | None = None
    left_out: Components | None = None

    @property
    def peaks(self) -> np.ndarray:
        """The source at which each patch is largest, shape (K,)."""
        return self.patterns.argmax(axis=0)


def unmix(recording: Recording, nodes: FoundNodes) -> NodeSeries:
    """Return a series per node; in short windows, with a description of their noise."""
    series = NodeSeries(
        data=nodes.filters @ recording.data,
        sfreq=recording.sfreq,
        codes=recording.codes,
        event_id=recording.event_id,
        stated_band=np.array(recording.stated_band),
    )
    if not len(nodes.filters) or not is_short(len(recording.times), recording.sfreq):
        return series
    leak = float(np.clip(_LEAK_PER_MISFIT * np.median(np.nan_to_num(1 - nodes.fit)), *_LEAK_RANGE))
    return _with_noise(series, recording, nodes.filters, leak)


def _with_noise(
    series: NodeSeries, recording: Recording, filters: np.ndarray, leak: float
) -> NodeSeries:
    data = series.data
    cortical = _spare_filters(recording.gain @ recording.gain.T, filters)
    spare_cov = _window_covariance(_unexplained(cortical @ recording.data, data))
    background = noise_epochs(recording)
    if background is not None:
        background = filters @ background

    # Noise common to the channels is slower than their own, and each node gets another mixture.
    own = recording.sensor_noise
    quiet = _spare_filters(own, filters)
    own_cov = _window_covariance(_unexplained(quiet @ recording.data, data))
    own_cov /= np.sum(quiet @ own * quiet) or 1
    own_share = np.sum(cortical @ own * cortical)
    common_cov = _positive_part(spare_cov - own_share * own_cov) / max(1 - own_share, 0.2)
    noise_gain, own_gain = filters @ filters.T, filters @ own @ filters.T
    return replace(
        series,
        background=background,
        noise_gain=noise_gain,
        spare_cov=spare_cov,
        noise_in_time=np.array([own_cov, common_cov]),
        noise_in_nodes=np.array([own_gain, _positive_part(noise_gain - own_gain)]),
        leak_sd=leak * (1 - np.eye(len(filters))),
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
