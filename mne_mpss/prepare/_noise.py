"""Choose what counts as noise and how loud it is, and turn that into a whitener."""

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import eigh

from .._utils.checks import listing
from .._utils.messages import warn
from ..selection._defaults import most_likely_state
from ._moments import variances_along
from ._rank import Space
from ._sensors import Sensors

_WEIGHTS = np.r_[np.logspace(-4, -1, 7), 0.2, 0.35, 0.6, 1.0]
_LONGEST_BLOCK = 64
_FEWEST_BLOCKS = 5
_PLENTY = 400  # samples per direction, past which the lightest weight is used untested

ASSUMED_SNR = 3.0
_EMPTY = 1e-5  # of the mean variance: above the rounding of a single-precision covariance
_LOADING = 0.1
_USUAL_SPREAD = 10  # times the median, among the own variances of sound channels

_NOISE_FLOOR = 0.05  # of the mean whitened power, because no forward is exact
# The least ratio of source to baseline variance, along the pattern that the sensors see best.
_CLEAR_IN_TRIALS = 1.0
_CLEAR_IN_MEAN = 10.0


def shrinkage_weight(
    samples: np.ndarray, basis: np.ndarray, cov: np.ndarray, target: np.ndarray
) -> float:
    """Return the w for which ``(1 - w) cov + w target`` best predicts a held-out block.

    ``cov`` is the covariance of ``basis @ samples`` about their mean. Holding out whole
    epochs, or long pieces of them, allows for autocorrelation; holding out each in turn makes the
    result independent of their order.
    """
    n_epochs, _, n_times = samples.shape
    n_samples = n_epochs * n_times
    if n_samples > _PLENTY * len(basis):
        return float(_WEIGHTS[0])
    length = max(min(_LONGEST_BLOCK, n_samples // _FEWEST_BLOCKS), 1)
    length = n_times // -(-n_times // length)
    variances, directions = eigh(cov, target)
    rotation = directions.T @ basis
    mean = samples.mean(axis=(0, 2))[:, np.newaxis]
    losses = np.zeros(len(_WEIGHTS))
    for epoch in samples:
        for start in range(0, n_times - length + 1, length):
            block = rotation @ (epoch[:, start : start + length] - mean)
            losses += _held_out_losses(block, np.maximum(variances, 0), n_samples)
    return float(_WEIGHTS[losses.argmin()])


def _held_out_losses(block: np.ndarray, variances: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the deviance of a block under each weight, with the block taken out of the estimate.

    The estimate is diagonal less the block's own outer product, so Woodbury's identity applies.
    """
    length = block.shape[1]
    per_sample = (1 - _WEIGHTS) / (n_samples - length)
    diagonal = np.outer(per_sample * n_samples, variances) + _WEIGHTS[:, np.newaxis]
    inner = (block.T / diagonal[:, np.newaxis]) @ block
    capacitance = np.eye(length) - per_sample[:, np.newaxis, np.newaxis] * inner
    log_det = np.log(diagonal).sum(axis=1) + np.linalg.slogdet(capacitance)[1]
    return length * log_det + np.trace(np.linalg.solve(capacitance, inner), axis1=1, axis2=2)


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


def choose_whitener(
    sensors: Sensors, noise_cov: mne.Covariance | None, space: Space, gain: np.ndarray | None = None
) -> tuple[np.ndarray, str, float]:
    """Return the whitener, where it comes from, and the variance that it gives the noise.

    Given the ``gain``, the time before zero counts as noise only if sources stand out from it.
    """
    moment = sensors.window_moment
    matrix, origin = None, "diagonal"
    if noise_cov is not None:
        assert sensors.noise is not None
        logger.info("    Noise: the covariance given")
        matrix = whiten_covariance(sensors.noise, noise_cov["nfree"], moment, space)
        origin = "noise_cov"
    elif sensors.background is not None and sensors.background_cov is not None:
        matrix = whiten_background(sensors.background, sensors.background_cov, moment, space)
        if gain is None or not sensors.n_leading or _sources_stand_out(sensors, matrix, gain):
            origin = "background"
        else:
            logger.info(
                "    No source stands out from the time before zero, which may hold the same "
                "activity, so it is not taken as noise. Pass it as background to insist."
            )
            matrix = None
    if matrix is None:
        logger.info(f"    Noise: diagonal, at an assumed amplitude SNR of {ASSUMED_SNR:g}")
        matrix = whiten_diagonal(moment, space)
        matrix *= ASSUMED_SNR / np.sqrt(variances_along(matrix, moment).mean())
    power = variances_along(matrix, moment).mean()
    excess = max(_NOISE_FLOOR * power, 1.0)
    if excess > 1:
        logger.info(f"    Noise variance raised {excess:.3g} times, to 5% of the data's power")
    logger.info(f"    Mean whitened power {power / excess:.3g}")
    return matrix / np.sqrt(excess), origin, float(1 / excess)


def _sources_stand_out(sensors: Sensors, whitener: np.ndarray, gain: np.ndarray) -> bool:
    """Tell whether the window has more cortical activity than the baseline, in trials or mean.

    If not, whitening by the baseline removes the sources' own fields and leaves a map of noise.
    """
    strength, axes = np.linalg.eigh(whitener @ (gain @ gain.T) @ whitener.T)
    strength, filters = np.maximum(strength, 0), axes.T @ whitener
    if not strength[-1]:
        return True
    mean = filters @ sensors.samples[..., sensors.window].mean(axis=0)
    views = (
        (variances_along(filters, sensors.window_moment), _CLEAR_IN_TRIALS),
        (len(sensors.samples) * np.mean(mean**2, axis=1), _CLEAR_IN_MEAN),
    )
    return any(strength[-1] > least * most_likely_state(strength, power) for power, least in views)
