"""The whole-cortex model in factored form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from .._utils.checks import check_memory, check_number
from ..stats._pieces import second_moment


@dataclass(frozen=True, eq=False)
class Dynamics:
    """K fitted states, with ``x = kernel @ z`` and ``A[p] = kernel @ C[p] @ dual``.

    Attributes
    ----------
    kernel : array, shape (N, K)
        From states to sources in A·m.
    dual : array, shape (K, N)
        From sources to states: a left inverse of ``kernel``.
    coef : array, shape (K, K, lag)
        C, as (target, source, lag).
    states : array, shape (epoch, K, time)
        The estimate of z.
    times : array, shape (time,)
        In seconds.
    sfreq : float
        In Hz.
    """

    kernel: np.ndarray
    dual: np.ndarray
    coef: np.ndarray
    states: np.ndarray
    times: np.ndarray
    sfreq: float

    def block(self, targets: ArrayLike | slice, sources: ArrayLike | slice) -> np.ndarray:
        """Return ``A[targets][:, sources]``, shape (target, source, lag)."""
        rows = _check_indices("targets", targets, len(self.kernel))
        columns = _check_indices("sources", sources, len(self.kernel))
        check_memory(
            8 * len(rows) * len(columns) * self.coef.shape[2],
            f"A block of {len(rows)} targets by {len(columns)} sources",
            ["ask for fewer targets or sources at a time", "use by_label"],
        )
        return sandwich(self.kernel[rows], self.coef, self.dual[:, columns])

    def state_moments(self, fmin: float | None = None, fmax: float | None = None) -> np.ndarray:
        """Return the mean of ``z z'``, or the part of it within a band, shape (K, K)."""
        n_epochs, n_states, n_times = self.states.shape
        if fmin is None and fmax is None:
            return second_moment(self.states) / (n_epochs * n_times)
        total = np.zeros((n_states, n_states))
        bins = _band_bins(n_times, self.sfreq, fmin, fmax)
        mirrored = (bins > 0) & (2 * bins < n_times)
        for epoch in self.states:
            spectrum = fft.rfft(epoch)[:, bins] * np.sqrt(1 + mirrored)
            total += (spectrum @ spectrum.conj().T).real
        return total / (n_epochs * n_times**2)

    def innovation_moments(self) -> np.ndarray:
        """Return the mean of ``e e'``, where e is what the coefficients leave of z."""
        (n_states, _, order), n_times = self.coef.shape, len(self.times)
        total = np.zeros((n_states, n_states))
        for epoch in self.states:
            errors = epoch[:, order:].copy()
            for lag in range(1, order + 1):
                errors -= self.coef[:, :, lag - 1] @ epoch[:, order - lag : n_times - lag]
            total += errors @ errors.T
        return total / (len(self.states) * (n_times - order))

    def spectral_radius(self) -> float:
        """Return the largest modulus among the poles, which C and A share."""
        n_states, _, order = self.coef.shape
        if n_states == 0:
            return 0.0
        companion = np.eye(n_states * order, k=-n_states)
        companion[:n_states] = self.coef.transpose(0, 2, 1).reshape(n_states, -1)
        return float(np.abs(linalg.eigvals(companion, overwrite_a=True)).max())


def source_maps(patterns: np.ndarray, source_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``kernel`` and ``dual`` for patterns that were fitted to a weighted gain.

    The pseudo-inverse is taken before the weights are undone, which makes A the fit's own
    coefficients in other units: ``S Φ C Φ⁺ S⁻¹``.
    """
    inverse_scale = np.divide(
        1.0, source_scale, out=np.zeros_like(source_scale), where=source_scale != 0
    )
    dual = linalg.pinvh(patterns.T @ patterns) @ patterns.T
    return source_scale[:, np.newaxis] * patterns, dual * inverse_scale


def source_power(kernel: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return each source's mean square from the states' second moments, shape (N,)."""
    return np.maximum(np.einsum("nk,nk->n", kernel @ moments, kernel), 0)


def sandwich(left: np.ndarray, coef: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ coef[:, :, p] @ right`` for each lag p, with the lag last."""
    product = np.empty((len(left), right.shape[1], coef.shape[2]))
    for lag in range(coef.shape[2]):
        product[:, :, lag] = np.linalg.multi_dot([left, coef[:, :, lag], right])
    return product


def _check_indices(name: str, indices: ArrayLike | slice, n_sources: int) -> np.ndarray:
    if isinstance(indices, slice):
        return np.arange(n_sources)[indices]
    indices = np.atleast_1d(indices)
    if indices.dtype == bool and indices.shape == (n_sources,):
        return np.flatnonzero(indices)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise TypeError(
            f"{name} must be a list of source indices or a mask of {n_sources} booleans, got "
            f"{indices.dtype} values of shape {indices.shape}."
        )
    outside = indices[(indices < 0) | (indices >= n_sources)]
    if outside.size:
        raise ValueError(
            f"{name} must be source indices from 0 to {n_sources - 1} (rows of a source "
            f"estimate, not vertex numbers), got {outside[0]}."
        )
    return indices.astype(int)


def _band_bins(n_times: int, sfreq: float, fmin: float | None, fmax: float | None) -> np.ndarray:
    low = 0.0 if fmin is None else check_number("fmin", fmin, 0)
    high = sfreq / 2 if fmax is None else check_number("fmax", fmax, low)
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    rounding = 1e-9 * sfreq
    bins = np.flatnonzero((freqs >= low - rounding) & (freqs <= high + rounding))
    if not bins.size:
        raise ValueError(
            f"No frequency lies between fmin={low:g} and fmax={high:g} Hz: the fitted window "
            f"resolves multiples of {sfreq / n_times:.3g} Hz up to {freqs[-1]:.3g} Hz. Widen "
            "the band."
        )
    return bins
