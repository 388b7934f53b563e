"""Find channels that only repeat others: interpolated, bridged or duplicated ones."""

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.linalg import null_space

from ..._utils.checks import listing
from ..._utils.warn import warn
from .._moments import empty_directions
from .._read._channels import Channels
from .._read._sensors import Sensors


def without_interpolated(sensors: Sensors) -> Sensors:
    """Drop interpolated channels, which add no information and do not follow their gain."""
    found = find_interpolated(*sensors.rank_evidence(), sensors.removed, sensors.channels)
    return sensors.without(found, "interpolated")


def warn_if_identical(cov: np.ndarray, channels: Channels) -> None:
    """Warn about pairs of channels that carry the same signal."""
    variance = np.diag(cov)
    total = variance[:, np.newaxis] + variance
    same = np.triu(total - 2 * cov < 1e-12 * total, k=1)
    pairs = [f"{channels.names[i]} = {channels.names[j]}" for i, j in np.argwhere(same)]
    if pairs:
        warn(
            f"Some channels are identical (bridged or duplicated): {listing(pairs)}. Each pair "
            "counts as one sensor. If one is a copy of the other, add it to info['bads']."
        )


def find_interpolated(
    cov: np.ndarray, n_samples: int, removed: np.ndarray, channels: Channels
) -> np.ndarray:
    """Return a mask of the channels that were interpolated from the others.

    Each leaves an empty direction in ``cov``, as do the ``removed`` patterns of projectors.
    """
    found = np.zeros(len(channels), bool)
    scale = np.sqrt(channels.type_means(np.diag(cov)))
    cov = cov / np.outer(scale, scale)
    for kind, mask in channels.by_modality().items():
        size = mask.sum()
        if size < 8:
            continue
        inside = null_space(np.ones((1, size))) if kind == "eeg" else np.eye(size)
        empty = inside @ empty_directions(inside.T @ cov[np.ix_(mask, mask)] @ inside, n_samples)
        if 0 < empty.shape[1] <= size / 3:
            found[mask] = (
                _on_the_spline(empty, channels.positions[mask])
                if kind == "eeg"
                else _standing_out(empty, removed[mask])
            )
    return found


def _on_the_spline(empty: np.ndarray, positions: np.ndarray) -> np.ndarray:
    share = _share(_spline_residuals(positions), empty)
    return (share > 0.97) & (share >= np.sort(share)[-empty.shape[1]])


def _standing_out(empty: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """Return the sensors that dominate an empty direction; a duplicated pair has a half each."""
    overlap, directions = np.linalg.eigh(empty.T @ removed @ removed.T @ empty)
    unexplained = empty @ directions[:, overlap < 0.5]
    share = (unexplained**2).sum(axis=1)
    runner_up = np.sort(share)[-unexplained.shape[1] - 1]
    return share > min(max(1.5 * runner_up, 0.2, 20 / len(share)), 0.51)


def _share(filters: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return ((filters @ directions) ** 2).sum(axis=1) / (filters**2).sum(axis=1)


def _spline_residuals(positions: np.ndarray) -> np.ndarray:
    """Return, per electrode, the filter that compares it with the spline through all others.

    This is the spherical spline of Perrin et al. (1989), with the constants that MNE uses.
    """
    size = len(positions)
    if not np.isfinite(positions).all() or len(np.unique(positions, axis=0)) < size:
        return np.ones((size, size))
    design = np.c_[2 * positions, np.ones(size)]
    centre = np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]
    rays = (positions - centre) / np.linalg.norm(positions - centre, axis=1, keepdims=True)
    degree = np.arange(1.0, 51)
    weights = (2 * degree + 1) / (4 * np.pi * (degree * (degree + 1)) ** 4)
    system = np.ones((size + 1, size + 1))
    system[:size, :size] = legval(rays @ rays.T, np.r_[0, weights]) + 1e-5 * np.eye(size)
    system[size, size] = 0
    return np.linalg.inv(system)[:size, :size]
