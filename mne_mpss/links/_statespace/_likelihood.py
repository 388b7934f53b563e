"""The state-space model behind the link tests, and its likelihood.

The node series are ``u = f * ((I + leak) z + n)``: sources ``z`` and noise ``n`` are vector
autoregressions with full innovation covariances, and ``f`` is the recording's low-pass filter.
The background is ``f * n``. Spectra give the autocovariances, and those the likelihood.

A spectrum alone does not say which way time runs: with a root mirrored to outside the unit circle,
a model matches it just as well, but with other links. So a barrier keeps the sources stable.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ._moments import Moments

N_FFT = 256  # the grid of the spectra; autocovariances wrap around at this many lags
FREQUENCIES = 2 * np.pi * np.fft.rfftfreq(N_FFT)
DIFFERENCE_GAIN = 2 - 2 * np.cos(FREQUENCIES)
_FREQUENCY_WEIGHTS = np.r_[1, np.full(N_FFT // 2 - 1, 2), 1] / N_FFT
_COARSE = slice(1, None, 2)  # half of the grid is enough for the curvature, which only steers
_LINK_SD = 0.25  # the prior's spread on a link's coefficients, among series of unit variance
_INDEPENDENCE_WEIGHT = 10.0  # of the penalty that keeps the innovations' covariance regular
_FREE_RADIUS = 0.97  # poles within it cost nothing; the barrier rises from here to the unit circle


class _Block(NamedTuple):
    """A matrix of parameters; a change ``D`` in it adds ``X + X*`` to the spectrum.

    ``X = left D [delays[0] * past; delays[1] * past; ...; last]``, at each frequency.
    """

    left: np.ndarray
    delays: np.ndarray
    past: np.ndarray
    last: np.ndarray

    def gradient(self, slope: np.ndarray) -> np.ndarray:
        size = slope.shape[1]
        pulled = slope @ self.left
        lagged = (self.delays.T @ (self.past @ pulled).reshape(len(slope), -1)).real
        rows = np.vstack([lagged.reshape(-1, size), (self.last @ pulled).real.sum(axis=0)])
        return 2 * rows.T.ravel()

    def coarse_factors(self) -> tuple[np.ndarray, np.ndarray]:
        left, delays, past, last = (part[_COARSE] for part in self)
        lagged = (delays[:, :, None, None] * past[:, None]).reshape(len(left), -1, left.shape[1])
        return left, np.concatenate([lagged, last], axis=1)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)


def _real_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Real part of the sum over axis 0 of the outer products."""
    left = np.concatenate([first.real, -first.imag]).reshape(2 * len(first), -1)
    right = np.concatenate([second.real, second.imag]).reshape(2 * len(second), -1)
    return (left.T @ right).reshape(first.shape[1:] + second.shape[1:])


def _whittle_information(one: _Block, other: _Block, precision: np.ndarray) -> np.ndarray:
    """Curvature of the deviance per sample between two blocks, for an endless recording."""
    left_a, right_a = one.coarse_factors()
    left_b, right_b = other.coarse_factors()
    seen_a, seen_b = right_a @ precision, right_b @ precision
    direct = _real_sum(_adjoint(left_b) @ precision @ left_a, seen_a @ _adjoint(right_b))
    crossed = _real_sum(seen_a @ left_b, seen_b @ left_a)
    total = direct.transpose(1, 2, 0, 3) + crossed.transpose(3, 0, 1, 2)
    return total.reshape(total.shape[0] * total.shape[1], -1) * (2 / len(precision))


def _autoregression(rows: np.ndarray, mixing: np.ndarray | None) -> tuple[np.ndarray, _Block]:
    """Spectrum and derivatives of the process whose ``rows`` are ``[A1, ..., AP, chol(Q)]``."""
    size = len(rows)
    order = rows.shape[1] // size - 1
    delays = np.exp(-1j * np.outer(FREQUENCIES, np.arange(1, order + 1)))
    lags = rows[:, :-size].reshape(size, order, size).transpose(1, 0, 2).reshape(order, size**2)
    transfer = np.linalg.inv(np.eye(size) - (delays @ lags).reshape(-1, size, size))
    root = transfer @ rows[:, -size:]
    last = _adjoint(root if mixing is None else mixing @ root)
    past = root @ last
    if mixing is None:
        return past, _Block(transfer, delays, past, last)
    return mixing @ past, _Block(mixing @ transfer, delays, past, last)


def _dependence(root: np.ndarray) -> tuple[float, np.ndarray]:
    """Penalise innovations for nearing a singular correlation matrix, given their Cholesky root."""
    variances, own = np.sum(root**2, axis=1), np.diag(root)
    gradient = 2 * (root / variances[:, np.newaxis] - np.diag(1 / own))
    return _INDEPENDENCE_WEIGHT * np.log(variances / own**2).sum(), _INDEPENDENCE_WEIGHT * gradient


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Penalised deviance of data and background together, as a function of one vector.

    The vector holds the rows of the sources' ``[A1, ..., AP, chol(Q)]``, then the same for the
    noise, then ``leak``.

    Attributes
    ----------
    data, background : Moments
        Both include the white noise ``floor``.
    order, noise_order : int
        The two autoregressions' orders.
    passband : array, shape (frequency,)
        The filter's power gain.
    floor : array, shape (node, node)
        Covariance of a white noise that hides the filter's stop band.
    leak_sd : array, shape (node, node)
        Prior standard deviations of ``leak``; zero fixes an entry.
    """

    data: Moments
    background: Moments
    order: int
    noise_order: int
    passband: np.ndarray
    floor: np.ndarray
    leak_sd: np.ndarray

    def split(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return views of the source rows, the noise rows and the leak."""
        size = self.data.n_nodes
        ends = size**2 * np.cumsum([self.order + 1, self.noise_order + 1])
        return [part.reshape(size, -1) for part in np.split(theta, ends)]

    def pick(self, nodes: np.ndarray, theta: np.ndarray) -> tuple["Likelihood", np.ndarray]:
        """Return the likelihood of some of the nodes, and their part of ``theta`` to start from."""
        size, among = self.data.n_nodes, np.ix_(nodes, nodes)
        smaller = replace(
            self,
            data=self.data.pick(nodes),
            background=self.background.pick(nodes),
            floor=self.floor[among],
            leak_sd=self.leak_sd[among],
        )
        *processes, leak = self.split(theta)
        parts = []
        for rows in processes:
            blocks = rows[nodes].reshape(len(nodes), -1, size)
            root = np.linalg.qr(blocks[:, -1].T).R.T
            parts.append(np.concatenate([blocks[:, :-1, nodes], root[:, np.newaxis]], axis=1))
        return smaller, smaller.stabilised(np.concatenate([*parts, leak[among]], axis=None))

    def _lags(self, theta: np.ndarray) -> np.ndarray:
        return self.split(theta)[0][:, : -self.data.n_nodes]

    def stabilised(self, theta: np.ndarray) -> np.ndarray:
        """Return a point near ``theta`` that is valid to start from."""
        theta = theta.copy()
        stabilise(self._lags(theta))
        return theta

    @cached_property
    def link_index(self) -> np.ndarray:
        """Where each (target, source, lag) coefficient lies in the vector."""
        size = self.data.n_nodes
        rows = np.arange(size**2 * (self.order + 1)).reshape(size, self.order + 1, size)
        return rows[:, :-1].transpose(0, 2, 1)

    @cached_property
    def free(self) -> np.ndarray:
        """Which entries of the vector are fitted."""
        size = self.data.n_nodes
        masks = [
            np.tri(size, (order + 1) * size, order * size, dtype=bool)
            for order in (self.order, self.noise_order)
        ]
        return np.concatenate([mask.ravel() for mask in (*masks, self.leak_sd > 0)])

    @cached_property
    def _prior_precision(self) -> np.ndarray:
        # Among series of unit variance, these priors settle only what the data leave open.
        precision = np.ones(len(self.free))
        precision[self.link_index[~np.eye(self.data.n_nodes, dtype=bool)]] = 1 / _LINK_SD**2
        leak = self.split(precision)[2]
        np.divide(1, self.leak_sd**2, out=leak, where=self.leak_sd > 0)
        return precision

    def _spectra(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[_Block]]:
        source_rows, noise_rows, leak = self.split(theta)
        identity = np.eye(len(leak))
        sources, source_block = _autoregression(source_rows, identity + leak)
        noise, noise_block = _autoregression(noise_rows, None)
        everywhere = np.broadcast_to(identity, noise.shape)
        leak_block = _Block(everywhere, source_block.delays[:, :0], noise, source_block.past)
        return sources + noise, noise, [source_block, noise_block, leak_block]

    def _term(self, moments: Moments, spectrum: np.ndarray) -> tuple[float, np.ndarray]:
        gain = (self.passband * DIFFERENCE_GAIN)[:, None, None]
        observed = gain * spectrum + DIFFERENCE_GAIN[:, None, None] * self.floor
        value, slope = moments.deviance(np.fft.irfft(observed, axis=0))
        return value, np.fft.rfft(slope, axis=0) * (gain * _FREQUENCY_WEIGHTS[:, None, None])

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and its gradient; the value is infinite where the model is invalid."""
        try:
            penalty, push = barrier(self._lags(theta))
            if np.isinf(penalty):
                return penalty, np.zeros_like(theta)
            total, noise, (source_block, noise_block, leak_block) = self._spectra(theta)
            data_value, data_slope = self._term(self.data, total)
            noise_value, noise_slope = self._term(self.background, noise)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(theta)
        parts = [
            source_block.gradient(data_slope),
            noise_block.gradient(data_slope + noise_slope),
            leak_block.gradient(data_slope),
        ]
        pull = self._prior_precision * theta
        gradient = np.concatenate(parts) + 2 * pull
        self._lags(gradient)[:] += push
        size = self.data.n_nodes
        dependence, slope = _dependence(self.split(theta)[0][:, -size:])
        self.split(gradient)[0][:, -size:] += slope
        return data_value + noise_value + dependence + penalty + pull @ theta, gradient

    def curvature(self, theta: np.ndarray) -> np.ndarray:
        """Approximate the Hessian among all entries by Whittle's information."""
        total, noise, blocks = self._spectra(theta)
        hidden = self.floor / self.passband[_COARSE, None, None]
        precision = np.linalg.inv(total[_COARSE] + hidden)
        hessian = np.diag(2 * self._prior_precision)
        ends = np.cumsum([0] + [part.size for part in self.split(theta)])
        spans = [slice(ends[k], ends[k + 1]) for k in range(3)]
        for a, b in zip(*np.triu_indices(3), strict=True):
            part = self.data.n_samples * _whittle_information(blocks[a], blocks[b], precision)
            hessian[spans[a], spans[b]] += part
            if a != b:
                hessian[spans[b], spans[a]] += part.T
        precision = np.linalg.inv(noise[_COARSE] + hidden)
        hessian[spans[1], spans[1]] += self.background.n_samples * _whittle_information(
            blocks[1], blocks[1], precision
        )
        return hessian


def _companion(lags: np.ndarray) -> np.ndarray:
    size, width = lags.shape
    return np.vstack([lags, np.eye(width - size, width)])


def _radius(lags: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(_companion(lags))).max())


def barrier(lags: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a penalty on ``[A1, ..., AP]`` that is infinite once unstable, and its gradient."""
    radius = _radius(lags)
    if not _FREE_RADIUS < radius < 1:
        return 0.0 if radius < 1 else np.inf, np.zeros_like(lags)
    roots, right = np.linalg.eig(_companion(lags))
    near = np.abs(roots) > _FREE_RADIUS
    roots, left, right = roots[near], np.linalg.inv(right)[near, : len(lags)], right[:, near]
    depth = (np.abs(roots) - _FREE_RADIUS) / (1 - _FREE_RADIUS)
    slope = (1 / (1 - depth) ** 2 - 1) / (1 - _FREE_RADIUS)
    gradient = (left.T * (slope * np.abs(roots) / roots)) @ right.T
    return float(np.sum(depth**2 / (1 - depth))), gradient.real


def stabilise(lags: np.ndarray) -> None:
    """Shrink the roots of an unstable ``[A1, ..., AP]``, in place and keeping its zeros."""
    radius = _radius(lags)
    if radius >= 1:
        size, width = lags.shape
        lags *= (_FREE_RADIUS / radius) ** (1 + np.arange(width) // size)
