"""The second moments through which the series enter the likelihood.

They are those of the series' first differences, which leaves the likelihood blind to an offset
in each epoch, and so to baseline correction. Short pieces that hold artefacts are left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ...stats import cut, outlier_weights, sliding_moment, without_evoked

_PIECE_LENGTH = 64  # samples; an artefact then costs only a short piece of a long epoch


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums of ``w w'`` over windows ``w`` of differences, stacked by time and then by node.

    The first window of a piece is scored whole. Each later sample is scored given the rest of
    the window that it ends, so the cost does not grow with the length of the recording.
    """

    first: np.ndarray
    sliding: np.ndarray
    n_first: float
    n_sliding: float
    n_nodes: int

    @property
    def length(self) -> int:
        """Samples in a window."""
        return len(self.sliding) // self.n_nodes

    @property
    def n_samples(self) -> float:
        """Samples that are scored."""
        return self.n_first * (self.length - 1) + self.n_sliding

    def pick(self, nodes: np.ndarray) -> "Moments":
        """Return the moments of some of the nodes."""
        rows = (self.n_nodes * np.arange(self.length)[:, np.newaxis] + nodes).ravel()
        among = np.ix_(rows, rows)
        return Moments(
            self.first[among], self.sliding[among], self.n_first, self.n_sliding, len(nodes)
        )

    def plus(self, covariance: np.ndarray) -> "Moments":
        """Return the moments to expect after adding a process with this window covariance."""
        return Moments(
            self.first + self.n_first * covariance,
            self.sliding + self.n_sliding * covariance,
            self.n_first,
            self.n_sliding,
            self.n_nodes,
        )

    def deviance(self, autocovariance: np.ndarray) -> tuple[float, np.ndarray]:
        """Return -2 log-likelihood, less its constant, and its gradient.

        ``autocovariance[lag]`` is ``E[u[t + lag] u[t]']``, with negative lags wrapped around.
        """
        size, length = self.n_nodes, self.length
        factor, failed = dpotrf(window_covariance(autocovariance, length), lower=True)
        if failed:
            raise np.linalg.LinAlgError("The model's covariance is not positive definite.")
        log_variances = 2 * np.log(np.diag(factor))
        whiten = dtrtri(factor, lower=True)[0]
        counts = np.repeat([self.n_first, self.n_sliding], [len(factor) - size, size])
        observed = whiten @ self.first @ whiten.T
        observed[-size:] = whiten[-size:] @ self.sliding @ whiten.T
        observed[:, -size:] = observed[-size:].T.copy()
        value = counts @ log_variances + np.trace(observed)

        slope = whiten.T @ (np.diag(counts) - observed) @ whiten
        blocks = slope.reshape(length, size, length, size).transpose(0, 2, 1, 3)
        gradient = np.zeros_like(autocovariance)
        for row in range(length):
            gradient[row - np.arange(length)] += blocks[row]
        return float(value), gradient


def window_covariance(autocovariance: np.ndarray, length: int) -> np.ndarray:
    """Lay out an autocovariance as the block Toeplitz matrix of ``length`` stacked samples."""
    size = length * autocovariance.shape[1]
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    return autocovariance[lags].transpose(0, 2, 1, 3).reshape(size, size)


def window_moments(pieces: np.ndarray, max_length: int, free_share: float = 1.0) -> Moments:
    """Sum the moments of ``pieces`` (piece, node, time).

    ``free_share`` is the share of the pieces' degrees of freedom left by removing their mean.
    """
    n_pieces, n_nodes, n_times = pieces.shape
    length = min(max_length, n_times - 1)
    steps = np.diff(pieces)
    first = sliding_moment(steps[:, :, :length], length)
    n_first = n_pieces * free_share
    n_sliding = n_first * (n_times - length)
    return Moments(first, sliding_moment(steps, length), n_first, n_sliding, n_nodes)


@dataclass(frozen=True, eq=False)
class Stretches:
    """Stretches of series, (piece, node, time), that are treated as independent."""

    values: np.ndarray
    free_share: float
    n_dropped: int

    def resample(self, rng: np.random.Generator) -> "Stretches":
        """Draw as many pieces again, with replacement."""
        return replace(
            self, values=self.values[rng.integers(len(self.values), size=len(self.values))]
        )

    def reversed(self) -> "Stretches":
        """Run time backwards."""
        return replace(self, values=self.values[:, :, ::-1])


def cut_stretches(series: np.ndarray, order: int) -> Stretches:
    """Cut epochs into pieces, and drop those whose power marks them as artefacts."""
    n_epochs, _, n_times = series.shape
    per_epoch = max(1, n_times // max(_PIECE_LENGTH, 8 * order))
    pieces = cut(without_evoked(series), n_times // per_epoch)
    keep = is_typical(pieces)
    free_share = 1 - 1 / n_epochs if n_epochs > 1 else 1.0
    return Stretches(pieces[keep], free_share, int(np.sum(~keep)))


def is_typical(pieces: np.ndarray) -> np.ndarray:
    """Mark the pieces whose power is under twice the median. The likelihood cannot weigh them."""
    return outlier_weights(np.diff(pieces)) > 0.75
