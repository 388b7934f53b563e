"""The whole model as a set of nodes sees it: coefficients and directed spectra."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ._dynamics import Dynamics, sandwich, source_power
from ._nodes import Nodes, patch_moments


@dataclass(frozen=True, eq=False)
class Projection:
    """Small products of the node weights R with the model ``A = kernel C dual``.

    A filter of the whole model has the form ``F = I + kernel G dual``, and the nodes see
    ``R F R⁺``. The norms of its rows and columns over the whole cortex need only these products.
    """

    readout: np.ndarray  # R kernel
    feed: np.ndarray  # dual R⁺
    node_gram: np.ndarray  # R R'
    kernel_gram: np.ndarray  # kernel' kernel
    dual_gram: np.ndarray  # dual dual'

    @classmethod
    def onto(cls, nodes: Nodes, dynamics: Dynamics) -> "Projection":
        """Project a model onto nodes."""
        if nodes.weights is None:
            # The patches are the whole model, with their total moments for its variables.
            return cls._of_patches(patch_moments(dynamics.kernel))
        weights, kernel, dual = nodes.weights, dynamics.kernel, dynamics.dual
        node_gram = (weights @ weights.T).toarray()
        feed = np.linalg.solve(node_gram, weights @ dual.T).T
        return cls(weights @ kernel, feed, node_gram, kernel.T @ kernel, dual @ dual.T)

    @classmethod
    def standardised(cls, nodes: Nodes, dynamics: Dynamics) -> "Projection":
        """Project the model whose variables are scaled to innovations of unit variance."""
        cov = dynamics.innovation_moments()
        power = np.diag(cov) if nodes.weights is None else source_power(dynamics.kernel, cov)
        sizes = np.sqrt(np.where(power > 0, power, 1))
        if nodes.weights is None:
            return cls._of_patches(1 / sizes)
        scaled = replace(
            dynamics, kernel=dynamics.kernel / sizes[:, None], dual=dynamics.dual * sizes
        )
        return cls.onto(replace(nodes, weights=(nodes.weights * sizes).tocsr()), scaled)

    @classmethod
    def _of_patches(cls, units: np.ndarray) -> "Projection":
        kernel, dual = np.diag(units), np.diag(1 / units)
        return cls(kernel, dual, np.eye(len(units)), kernel**2, dual**2)

    def node_coef(self, coef: np.ndarray) -> np.ndarray:
        """Return ``R A R⁺``, shape (target, source, lag)."""
        return sandwich(self.readout, coef, self.feed)

    def pdc(self, coef: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Return partial directed coherence at frequencies in cycles per sample."""
        inverse_gram = np.linalg.inv(self.node_gram)
        overlap = inverse_gram @ self.readout
        result = np.empty((*self.node_gram.shape, len(cycles)))
        for index, cycle in enumerate(cycles):
            outflow = -_lag_polynomial(coef, cycle) @ self.feed
            among_nodes = np.eye(len(overlap)) + self.readout @ outflow
            total = _squared_norms(inverse_gram, overlap, self.kernel_gram, outflow)
            result[:, :, index] = np.abs(among_nodes) / np.sqrt(
                np.outer(np.diag(self.node_gram), total)
            )
        return result

    def dtf(self, coef: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """Return the directed transfer function at frequencies in cycles per sample."""
        source_norms = np.diag(np.linalg.inv(self.node_gram))
        overlap = self.node_gram @ self.feed.T
        result = np.empty((*self.node_gram.shape, len(cycles)))
        for index, cycle in enumerate(cycles):
            whitening = np.eye(len(coef)) - _lag_polynomial(coef, cycle)
            inflow = np.linalg.solve(whitening.T, self.readout.T) - self.readout.T
            among_nodes = np.eye(len(overlap)) + inflow.T @ self.feed
            total = _squared_norms(self.node_gram, overlap, self.dual_gram, inflow)
            result[:, :, index] = np.abs(among_nodes) / np.sqrt(np.outer(total, source_norms))
        return result


def cycles_per_sample(freqs: ArrayLike, sfreq: float) -> np.ndarray:
    """Check frequencies in Hz and return them as fractions of the sampling rate."""
    freqs = np.atleast_1d(freqs)
    if freqs.ndim != 1 or freqs.dtype.kind not in "iuf":
        raise TypeError(f"freqs must be a list of frequencies in Hz, got {freqs!r:.80}.")
    outside = freqs[~((freqs >= 0) & (freqs <= sfreq / 2 * (1 + 1e-9)))]
    if outside.size:
        raise ValueError(
            f"freqs must lie between 0 and the Nyquist frequency, {sfreq / 2:g} Hz, got "
            f"{outside[0]:g}."
        )
    return freqs.astype(float) / sfreq


def _lag_polynomial(coef: np.ndarray, cycle: float) -> np.ndarray:
    return coef @ np.exp(-2j * np.pi * cycle * np.arange(1, coef.shape[2] + 1))


def _squared_norms(
    own_gram: np.ndarray, overlap: np.ndarray, gram: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """Return the squared column norms of ``S + M @ states`` from S'S, S'M and M'M."""
    cross = np.einsum("nk,kn->n", overlap, states.real)
    return np.diag(own_gram) + 2 * cross + np.einsum("kn,kn->n", states.conj(), gram @ states).real
