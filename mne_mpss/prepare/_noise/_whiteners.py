"""Turn what is known of the noise into a whitener."""

import numpy as np
from mne.utils import logger

from ..._utils.checks import listing
from ..._utils.warn import warn
from .._moments import variances_along
from ._rank import Space
from ._shrinkage import shrinkage_weight

ASSUMED_SNR = 3.0
_EMPTY = 1e-5  # of the mean variance: above the rounding of a single-precision covariance
_LOADING = 0.1
_USUAL_SPREAD = 10  # times the median, among the own variances of sound channels


def whiten_covariance(
    noise: np.ndarray, n_samples: int, data_cov: np.ndarray, space: Space
) -> np.ndarray:
    """Return the (r, channel) whitener for the user's covariance, loaded only if it must be."""
    cov, target = space.restrict(noise), space.diagonal_like(noise)
    variances, directions = _spectrum(cov, target)
    empty = variances < _EMPTY
    too_few = 1 < n_samples < len(cov) and np.count_nonzero(noise) > len(noise)
    if too_few:
        _warn_of_few_samples("noise covariance", n_samples, len(cov))
    if (too_few and empty.any()) or _misses_data(variances, directions, data_cov, space):
        if not too_few:
            _warn_of_low_rank("noise covariance")
        logger.info(f"    Added {_LOADING:g} of each type's mean variance to the noise covariance")
        loading, kept = _LOADING, directions
    else:
        loading, kept = 0.0, directions[~empty]
    # As in MNE, MEG and EEG are whitened apart: cancelling the noise of one with the other would
    # need their gains to agree better than head models allow.
    is_eeg = space.channels.is_eeg
    apart = space.restrict(noise * (is_eeg == is_eeg[:, np.newaxis]))
    variances, rotation = np.linalg.eigh(kept @ apart @ kept.T)
    variances = np.maximum(variances, _EMPTY) + loading
    return rotation.T @ kept @ space.basis / np.sqrt(variances[:, np.newaxis])


def whiten_background(
    background: np.ndarray, noise: np.ndarray, data_cov: np.ndarray, space: Space
) -> np.ndarray:
    """Return the (r, channel) whitener for the shrunk covariance ``noise`` of a background."""
    cov, target = space.restrict(noise), space.diagonal_like(noise)
    variances, directions = _spectrum(cov, target)
    weight = shrinkage_weight(background, space.basis, cov, target)
    n_samples = background[:, 0].size
    if n_samples <= len(cov):
        _warn_of_few_samples("background", n_samples, len(cov))
        weight = max(weight, _LOADING)
    elif weight < _LOADING and _misses_data(variances, directions, data_cov, space):
        _warn_of_low_rank("background")
        weight = _LOADING
    elif np.mean(variances < _EMPTY) > 0.5:
        # A background without sensor noise says nothing of the forward's errors.
        weight = max(weight, _LOADING)
    logger.info(f"    Noise: covariance of {n_samples} background samples, shrunk by {weight:.2g}")
    variances = (1 - weight) * np.maximum(variances, 0) + weight
    return directions @ space.basis / np.sqrt(variances[:, np.newaxis])


def whiten_diagonal(data_moment: np.ndarray, space: Space) -> np.ndarray:
    """Return the (r, channel) whitener for independent noise, up to a common factor.

    The noise is equal within a sensor type, except in channels with far more variance than usual
    that no other channel predicts. A source reaches many sensors, so that variance is noise.
    """
    basis, channels = space.basis, space.channels
    level = space.type_variances(data_moment) / ASSUMED_SNR**2
    precision = np.linalg.inv(space.restrict(data_moment + np.diag(level / 100)))
    shared = variances_along(basis.T, precision)
    # A channel that the projectors remove entirely has no variance of its own.
    own = np.divide(1, shared, out=np.zeros(len(level)), where=shared * level > 1e-8)
    excess = np.zeros(len(level))
    for mask in channels.by_type().values():
        excess[mask] = np.maximum(own[mask] - _USUAL_SPREAD * np.median(own[mask]), 0)
    if (noisy := excess > level).any():
        logger.info(f"    Noisy channels, given less weight: {listing(channels[noisy].names)}")
    variances, directions = np.linalg.eigh(space.restrict(np.diag(level + excess)))
    return directions.T @ basis / np.sqrt(variances[:, np.newaxis])


def _spectrum(cov: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of ``cov`` along filters (rows) that give ``target`` unit variance."""
    # The bound matters only when one sensor type is in the wrong unit.
    sizes, axes = np.linalg.eigh(target)
    balance = axes.T / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]))[:, np.newaxis]
    variances, directions = np.linalg.eigh(balance @ cov @ balance.T)
    return variances, directions.T @ balance


def _misses_data(
    variances: np.ndarray, directions: np.ndarray, data_cov: np.ndarray, space: Space
) -> bool:
    """Return whether the data have real power along directions in which the noise has none."""
    power = variances_along(directions, space.restrict(data_cov))
    relative = power / power.mean()
    empty = variances < _EMPTY
    if empty.any() and relative[empty].mean() > 10 * _EMPTY:
        return True
    return bool(np.any((variances < 1e-3) & ~empty & (relative > 300 * variances)))


def _warn_of_few_samples(what: str, n_samples: int, rank: int) -> None:
    warn(
        f"The {what} rests on {n_samples} samples, too few for data of rank {rank}, so it holds "
        "only with regularisation. Estimate the noise from a longer stretch."
    )


def _warn_of_low_rank(what: str) -> None:
    warn(
        f"The {what} has a lower rank than the data, and was regularised to keep the amplitudes "
        "bounded. Estimate the noise from enough samples, cleaned in the same way as the data "
        "(SSS, ICA, interpolation)."
    )
