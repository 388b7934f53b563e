"""From node series to a likelihood and a point to start from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from ...stats import sliding_moment, without_evoked
from ._likelihood import Likelihood
from ._moments import Moments, Stretches, cut_stretches, window_moments
from ._noisy import NoisySeries
from ._passband import estimate_passband

_FILTER_FLOOR = 1e-3  # the variance of the white noise that hides a filter's stop band
_ROUND_OFF_FLOOR = 1e-8  # the same without a filter, where it only keeps the moments regular
_GUESSED_NOISE_SAMPLES = 1500  # the least that noise is worth when it is described, not recorded
_GUESSED_NOISE_SHARE = 0.3  # of the data's samples; a fixed weight would let effects fade with them
_GUESSED_NOISE_ORDER = 3  # its lags, since there is no background to choose them from
_MAX_NOISE_ORDER = 4  # with a background; each lag adds a matrix of parameters


@dataclass(frozen=True, eq=False)
class LinkProblem:
    """Node series scaled to unit variance, ready for the likelihood."""

    data: Stretches
    background: Stretches | None
    scale: np.ndarray
    passband: np.ndarray
    noise_in_time: np.ndarray
    noise_in_nodes: np.ndarray
    leak_sd: np.ndarray
    order: int
    noise_order: int

    @classmethod
    def from_series(cls, series: NoisySeries, order: int) -> "LinkProblem":
        """Cut, clean and scale the series, and choose the noise's order."""
        ongoing = without_evoked(series.data)
        scale = np.sqrt(ongoing.var(axis=2).mean(axis=0))
        data = cut_stretches(series.data / scale[:, None], order)
        background, noise_order = None, _GUESSED_NOISE_ORDER
        if series.background is not None:
            background = cut_stretches(series.background / scale[:, None], order)
            noise_order = _noise_order(background.values)
        return cls(
            data,
            background,
            scale,
            estimate_passband(series.spare_cov),
            series.noise_in_time,
            series.noise_in_nodes / np.outer(scale, scale),
            series.leak_sd * scale / scale[:, None],
            order,
            noise_order,
        )

    def describe(self) -> str:
        """Say what is fitted, for the log."""
        noise = "the data" if self.background is None else "the background"
        return (
            f"{len(self.data.values)} pieces ({self.data.n_dropped} more dropped as artefacts), "
            f"noise of order {self.noise_order} from {noise}"
        )

    def resample(self, rng: np.random.Generator) -> "LinkProblem":
        """Draw a bootstrap replica of data and background."""
        background = self.background and self.background.resample(rng)
        return replace(self, data=self.data.resample(rng), background=background)

    def reversed(self) -> "LinkProblem":
        """Run time backwards."""
        background = self.background and self.background.reversed()
        return replace(self, data=self.data.reversed(), background=background)

    def likelihood(self) -> Likelihood:
        """Sum the moments, once for all fits."""
        length = 2 * self.order + 4
        data = window_moments(self.data.values, length, self.data.free_share)
        if self.background is None:
            background = self._guessed_noise(min(length, self.noise_in_time.shape[1] - 1))
        else:
            background = window_moments(self.background.values, length, self.background.free_share)
        share = _FILTER_FLOOR if self.passband.min() < 1 else _ROUND_OFF_FLOOR
        floor = share * np.eye(data.n_nodes)
        return Likelihood(
            _with_white_noise(data, floor),
            _with_white_noise(background, floor),
            self.order,
            self.noise_order,
            self.passband,
            floor,
            self.leak_sd,
        )

    def _guessed_noise(self, length: int) -> Moments:
        """Make up a background, taking the nodes' noise to be like the spare directions'."""
        steps = np.diff(np.diff(self.noise_in_time[:, : length + 1, : length + 1], axis=1), axis=2)
        count = (
            max(_GUESSED_NOISE_SAMPLES, _GUESSED_NOISE_SHARE * self.data.values[:, 0].size) / length
        )
        moment = count * np.sum(list(map(np.kron, steps, self.noise_in_nodes)), axis=0)
        return Moments(moment, moment, count, count, len(self.scale))

    def start(self, likelihood: Likelihood) -> np.ndarray:
        """Start from least squares. Without a background, half of the innovation is noise."""
        theta = np.zeros(len(likelihood.free))
        source_rows, noise_rows, _ = likelihood.split(theta)
        size = len(source_rows)
        # Least squares would fit a low-pass filter and not the sources; white noise hides it.
        hiding = 0.05 if self.passband.min() < 1 else 1e-4
        coef, innovation = _least_squares(self.data.values, self.order, hiding)
        source_rows[:] = np.hstack([coef, np.linalg.cholesky(innovation / 2)])
        noise_rows[:, -size:] = source_rows[:, -size:]
        if self.background is not None:
            coef, innovation = _least_squares(self.background.values, self.noise_order, hiding)
            noise_rows[:] = np.hstack([coef, np.linalg.cholesky(innovation)])
        return likelihood.stabilised(theta)


def _with_white_noise(moments: Moments, covariance: np.ndarray) -> Moments:
    of_differences = toeplitz(np.r_[2, -1, np.zeros(moments.length)][: moments.length])
    return moments.plus(np.kron(of_differences, covariance))


def _least_squares(pieces: np.ndarray, order: int, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    """Return ``[A1, ..., AP]`` and the innovation covariance of an ordinary autoregression."""
    n_pieces, size, n_times = pieces.shape
    centred = pieces - pieces.mean(axis=2, keepdims=True)
    moment = sliding_moment(centred[:, :, ::-1], order + 1) / (n_pieces * (n_times - order))
    moment += ridge * np.mean(np.diag(moment)) * np.eye(len(moment))
    coef = np.linalg.solve(moment[size:, size:], moment[size:, :size]).T
    return coef, moment[:size, :size] - coef @ moment[size:, :size]


def _noise_order(pieces: np.ndarray) -> int:
    """Choose the order of the background's autoregression by the Hannan-Quinn criterion."""
    n_pieces, size, n_times = pieces.shape
    top = min(_MAX_NOISE_ORDER, n_times // 3)
    n_samples = max(n_pieces * (n_times - top), 16)
    scores = [
        n_samples
        * np.linalg.slogdet(_least_squares(pieces[:, :, top - order :], order, 1e-6)[1])[1]
        + 2 * np.log(np.log(n_samples)) * order * size**2
        for order in range(top + 1)
    ]
    return int(np.argmin(scores))
