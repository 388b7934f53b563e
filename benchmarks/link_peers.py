"""Two-stage peers: an inverse method, then net time-reversed Granger causality.

Both are told how many sources and links there are. Like us, they get no noise covariance and a
forward with free orientations. A peer returns its nodes' rows in the forward, and their filters
(node, channel).
"""

import mne
import numpy as np
from scipy.spatial.distance import cdist

_APART = 0.03
_NEIGHBOURS = 0.015
_RATE, _ORDER = 100.0, 20  # spans the longest delay of any scene


def _covariances(epochs: mne.BaseEpochs) -> tuple[mne.Covariance, mne.Covariance]:
    """Return the data's covariance, and a diagonal one that levels the sensor types."""
    samples = np.hstack(list(epochs.get_data()))
    data, kinds = samples @ samples.T / samples.shape[1], np.array(epochs.get_channel_types())
    levels = [np.diag(data)[kinds == kind].mean() for kind in kinds]
    data_cov, noise_cov = (
        mne.Covariance(matrix, epochs.ch_names, [], epochs.info["projs"], samples.shape[1])
        for matrix in (data, np.diag(levels))
    )
    return data_cov, noise_cov


def _peaks(strength: np.ndarray, positions: np.ndarray, count: int) -> np.ndarray:
    """Return the strongest local maxima that lie apart."""
    distances = cdist(positions, positions)
    remaining = strength * (strength >= ((distances < _NEIGHBOURS) * strength).max(axis=1))
    peaks = []
    while len(peaks) < count and remaining.any():
        peaks.append(remaining.argmax())
        remaining[distances[peaks[-1]] < _APART] = 0
    return np.array(peaks, int)


def lcmv(
    epochs: mne.BaseEpochs, forward: mne.Forward, n_sources: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take the peaks of a unit-noise-gain beamformer, each in its direction of most power."""
    data_cov, noise_cov = _covariances(epochs)
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, data_cov, noise_cov=noise_cov, pick_ori="max-power"
    )
    identity = mne.EvokedArray(np.eye(epochs.info["nchan"]), epochs.info)
    kernel = mne.beamformer.apply_lcmv(identity, filters).data
    peaks = _peaks(np.sum(kernel @ data_cov.data * kernel, 1), forward["source_rr"], n_sources)
    return peaks, kernel[peaks]


def gamma_map(
    epochs: mne.BaseEpochs, forward: mne.Forward, n_sources: int
) -> tuple[np.ndarray, np.ndarray]:
    """Take the clusters of gamma-MAP's dipoles whose fields are strongest.

    The noise level is the mean variance beyond the data's first ``n_sources`` components.
    """
    data_cov, noise_cov = _covariances(epochs)
    whitener, _, colourer = mne.cov.compute_whitener(
        noise_cov, epochs.info, pca=True, return_colorer=True
    )
    power, axes = np.linalg.eigh(whitener @ data_cov.data @ whitener.T)
    factor = axes * np.sqrt(len(power) * power)  # has the second moments of all the samples
    stc = mne.inverse_sparse.gamma_map(
        mne.EvokedArray(colourer @ factor, epochs.info),
        forward,
        noise_cov,
        alpha=power[:-n_sources].mean(),
        loose=1.0,
        tol=1e-3,
        pick_ori="vector",
    )
    vertices = [hemi["vertno"] for hemi in forward["src"]]
    moments, positions = stc.expand(vertices).data, forward["source_rr"]
    active = np.flatnonzero(moments.any(axis=(1, 2)))
    gain = (whitener @ forward["sol"]["data"]).reshape(len(power), -1, 3)
    fields = np.einsum("csd,sdt->sct", gain[:, active], moments[active])
    distances = cdist(positions[active], positions[active])
    own = np.sum(fields**2, axis=(1, 2))
    peaks = _peaks((distances < _NEIGHBOURS) @ own + own, positions[active], n_sources)
    clusters = [fields[distances[peak] < _APART / 2].sum(axis=0) for peak in peaks]
    series = np.array([np.linalg.svd(cluster)[2][0] for cluster in clusters])
    return active[peaks], series @ np.linalg.solve(factor, whitener)


def _granger(series: np.ndarray) -> np.ndarray:
    n_nodes = series.shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(series, _ORDER + 1, axis=2)
    rows = windows.transpose(0, 2, 1, 3).reshape(-1, n_nodes * (_ORDER + 1))
    moment = rows.T @ rows
    moment += 1e-6 * np.diag(np.diag(moment))  # filtered series are all but predictable
    index = np.arange(len(moment)).reshape(n_nodes, -1)

    def unexplained(past: np.ndarray) -> np.ndarray:
        cross = moment[np.ix_(past.ravel(), index[:, -1])]
        coef = np.linalg.solve(moment[np.ix_(past.ravel(), past.ravel())], cross)
        return np.diag(moment)[index[:, -1]] - np.sum(cross * coef, axis=0)

    without = [unexplained(np.delete(index[:, :-1], node, 0)) for node in range(n_nodes)]
    return np.log(without / unexplained(index[:, :-1])).T


def strongest_links(series: np.ndarray, sfreq: float, count: int) -> np.ndarray:
    """Mark the ``count`` links (target, source) of largest net time-reversed Granger causality.

    ``series`` is (epoch, node, time). Each link is conditional on all other nodes.
    """
    links = np.zeros((series.shape[1],) * 2, bool)
    if len(links) < 2:
        return links
    series = mne.filter.resample(series, down=sfreq / _RATE, verbose="error")
    lead = _granger(series) - _granger(series[..., ::-1])
    net = lead - lead.T
    links.flat[np.argsort(-net, axis=None)[:count]] = True
    return links & (net > 0)


PEERS = {"lcmv": ("LCMV", lcmv), "gamma-map": ("Gamma-MAP", gamma_map)}
