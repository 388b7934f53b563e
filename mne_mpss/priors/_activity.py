"""The ongoing and the evoked activity of a recording, each as a covariance against its noise."""

from dataclasses import dataclass

import numpy as np

from ..prepare._recording import Recording

_SEGMENT_LENGTH = 64
_MIN_SEGMENT_LENGTH = 8
_MIN_ONGOING_SAMPLES = 100
_TOLERATED_POWER = 1.5
_MAX_LAGS = 128
_N_BRAIN_DIRECTIONS = 32


@dataclass(frozen=True, eq=False)
class Activity:
    """A covariance in a space where its noise should be white, with unit variance.

    Attributes
    ----------
    whitener : array, shape (r, r)
        From the recording's space to this one.
    cov : array, shape (r, r)
        The second moment in this space.
    n_effective : float
        How many independent samples it is worth.
    """

    whitener: np.ndarray
    cov: np.ndarray
    n_effective: float


def noise_epochs(recording: Recording) -> np.ndarray | None:
    """Return the background, unless a covariance overrules a baseline that nobody chose."""
    chosen = getattr(recording, "background_given", True) or recording.noise_origin == "background"
    return recording.background if chosen else None


def without_evoked(series: np.ndarray) -> np.ndarray:
    """Subtract the mean over epochs; a single epoch loses only its mean over time."""
    return series - series.mean(axis=0 if len(series) > 1 else -1, keepdims=True)


def cut(series: np.ndarray, length: int) -> np.ndarray:
    """Cut (epoch, row, time) into (segment, row, ``length``), leaving out what is left over."""
    n_epochs, n_rows, n_times = series.shape
    count = n_times // length
    segments = series[:, :, : count * length].reshape(n_epochs, n_rows, count, length)
    return segments.transpose(0, 2, 1, 3).reshape(n_epochs * count, n_rows, length)


def ongoing_activity(recording: Recording) -> Activity | None:
    """Return what varies about the evoked mean, or None if there are too few samples to tell."""
    n_epochs, rank, n_times = recording.data.shape
    n_samples = max(n_epochs - 1, 1) * (n_times - 1)
    if recording.is_evoked or n_samples < _MIN_ONGOING_SAMPLES:
        return None
    background = noise_epochs(recording)
    if background is not None and background.shape[2] < min(_MIN_SEGMENT_LENGTH, n_times):
        background = None
    # Equal lengths, because slow noise grows with the stretch over which it is measured.
    length = n_times // max(1, n_times // _SEGMENT_LENGTH)
    whitener = np.eye(rank) / np.sqrt(recording.noise_level)
    if background is not None:
        length = min(length, background.shape[2])
        noise, n_effective = _robust_covariance(background, length)
        shrinkage = min(1.0, 0.5 * rank / n_effective)
        noise += shrinkage * np.median(np.diag(noise)) * np.eye(rank)
        whitener = inverse_root(noise / (1 + shrinkage))
    cov, n_effective = _robust_covariance(recording.data, length)
    return Activity(whitener, whitener @ cov @ whitener.T, n_effective)


def evoked_activity(recording: Recording) -> Activity | None:
    """Return the mean over epochs, whose noise is all that varies between them."""
    data = recording.data
    n_epochs, rank, n_times = data.shape
    mean = data.mean(axis=0)
    noise = recording.noise_level * np.eye(rank)
    if n_epochs > 1:
        scatter = sum(np.dot(part, part.T) for part in (epoch - mean for epoch in data))
        n_samples = (n_epochs - 1) * n_times
        prior_samples = 2 * rank
        noise = (scatter + prior_samples * noise) / (n_samples + prior_samples)
    whitener = inverse_root(noise / n_epochs)
    mean = whitener @ mean
    if n_epochs > 1:
        sample = _brain_directions(recording) @ data
        sample -= sample.mean(axis=0)
    else:
        sample = _quiet_part(_brain_directions(recording) @ data[0])[np.newaxis]
    return Activity(whitener, mean @ mean.T / n_times, _independent_samples(sample))


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric whitener of a covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(values.clip(1e-12 * values[-1])) @ vectors.T


def _brain_directions(recording: Recording) -> np.ndarray:
    return np.linalg.eigh(recording.gain @ recording.gain.T)[1][:, -_N_BRAIN_DIRECTIONS:].T


def _quiet_part(rows: np.ndarray) -> np.ndarray:
    """Flatten the strongest components of an average, which leaves about its noise."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    return left * np.minimum(values, values[min(2, len(values) - 1)]) @ right


def _independent_samples(series: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom of the power of one row of (epoch, row, time)."""
    n_times = series.shape[2]
    rows = series.reshape(-1, n_times)
    lags = np.arange(min(n_times, _MAX_LAGS))
    products = np.array(
        [np.einsum("it,it->", rows[:, lag:], rows[:, : n_times - lag]) for lag in lags]
    )
    if products[0] <= 0:
        return float(n_times)
    overlap = 1 - lags / n_times
    return float(n_times / (2 * np.sum((products / products[0]) ** 2 / overlap) - 1))


def _robust_covariance(series: np.ndarray, length: int) -> tuple[np.ndarray, float]:
    """Covariance within segments, those of outlying power weighed down; and its sample size."""
    n_epochs, rank, _ = series.shape
    segments = cut(without_evoked(series), length)
    segments -= segments.mean(axis=2, keepdims=True)
    power = np.einsum("srt,srt->s", segments, segments)
    limit = _TOLERATED_POWER * np.median(power)
    weights = np.divide(limit, power, out=np.ones_like(power), where=power > limit) ** 2
    segments *= np.sqrt(weights)[:, np.newaxis, np.newaxis]
    n_segments = weights.sum() * (1 - 1 / n_epochs if n_epochs > 1 else 1)
    flat = segments.transpose(1, 0, 2).reshape(rank, -1)
    cov = flat @ flat.T / (n_segments * (length - 1))
    return cov, n_segments * _independent_samples(segments)
