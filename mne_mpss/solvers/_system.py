"""The block-banded matrix whose inverse turns ``B' y`` into the states."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ._penalties import Penalties
from ._problem import Problem


@dataclass(frozen=True, eq=False)
class System:
    """The matrix of the paper's Eq. 24, by block columns from the diagonal down.

    Attributes
    ----------
    columns : array, shape (kind, (order + 1) * K, K)
        The few distinct columns, without the data's term.
    kinds : array of int, shape (time,)
        Which of them each sample has. They differ only within ``order`` samples of either end.
    gram : array, shape (K, K)
        What an observed sample adds to the diagonal.
    observed : array of bool, shape (time,)
        Those samples.
    """

    columns: np.ndarray
    kinds: np.ndarray
    gram: np.ndarray
    observed: np.ndarray

    @property
    def order(self) -> int:
        """The number of blocks below the diagonal."""
        return self.columns.shape[1] // len(self.gram) - 1

    def column(self, time: int) -> np.ndarray:
        """Return a new copy of one block column."""
        column = self.columns[self.kinds[time]].copy()
        if self.observed[time]:
            column[: len(self.gram)] += self.gram
        return column


def innovation_filter(coef: np.ndarray) -> np.ndarray:
    """Return ``[-A_P ... -A_1 I]``, which turns a run of states into its last innovation."""
    return np.hstack([-coef, np.eye(len(coef))])


def penalised_system(problem: Problem, coef: np.ndarray, penalties: Penalties) -> System:
    """Return the system for the quadratic terms of the objective."""
    taps = innovation_filter(coef) * np.sqrt(penalties.state)
    initial = penalties.state * np.eye(problem.n_states)
    return build_system(problem, taps, initial, penalties.source_l2)


def build_system(problem: Problem, taps: np.ndarray, initial: np.ndarray, ridge: float) -> System:
    """Return the system for a weighted innovation filter and the first samples' precision."""
    size, order, n_times = problem.n_states, problem.order, problem.n_times
    coupling = taps.T @ taps
    kinds = np.full(n_times, order)
    kinds[:order] = np.arange(order)
    first_late = max(order, n_times - order)
    late_kind = order + (first_late > order)
    kinds[first_late:] = late_kind + np.arange(n_times - first_late)
    examples = [*range(late_kind), *range(first_late, n_times)]
    columns = np.zeros((len(examples), len(coupling), size))
    for column, time in zip(columns, examples, strict=True):
        # A sample takes one place in each run of order + 1 samples that lies inside the epoch.
        for place in range(max(0, time + order + 1 - n_times), min(order, time) + 1):
            start = place * size
            column[: len(coupling) - start] += coupling[start:, start : start + size]
    columns[:order, :size] += initial
    if ridge:
        columns[:, :size] += ridge * np.eye(size)
    return System(columns, kinds, problem.gram, problem.observed)


class BandFactor:
    """LAPACK's banded Cholesky factor, which spares few states a Python loop over time."""

    def __init__(self, system: System) -> None:
        n_kinds, height, size = system.columns.shape
        padded = np.zeros((2, n_kinds, height + size, size))
        padded[:, :, :height] = system.columns
        padded[1, :, :size] += system.gram
        state = np.arange(size)[:, None]
        from_diagonal = padded[:, :, state + np.arange(height), state]
        band = from_diagonal[system.observed.astype(int), system.kinds].reshape(-1, height)
        self._band, info = dpbtrf(band.T, lower=1, overwrite_ab=1)
        if info:
            raise np.linalg.LinAlgError("Matrix is not positive definite")

    def solve(self, series: np.ndarray) -> np.ndarray:
        """Apply the inverse to each epoch of ``series``, which may be overwritten."""
        flat = series.reshape(len(series), -1)
        return dpbtrs(self._band, flat.T, lower=1, overwrite_b=1)[0].T.reshape(series.shape)
