"""The objective, and its exact minimum over the states or over the coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._blocks import EXACT, BlockFactor
from ._fit import Covariances
from ._lasso import sparse_rows, sparse_states
from ._moments import lagged_moments, solve_normal
from ._penalties import Penalties, l1_cost
from ._problem import Problem
from ._system import BandFactor, System, innovation_filter, penalised_system

# Operations per sample at which LAPACK's banded routines cost as much as a step of a Python loop.
_BAND_OPERATIONS = 2e5
_BAND_ENTRIES = 2e6


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solver stands after one iteration.

    Attributes
    ----------
    coef : array, shape (K, order * K)
        The coefficients.
    states : array, shape (epoch, time, K)
        The states.
    objective : float
        Their objective.
    progress : float
        The scale-free measure that ``tol`` bounds.
    covariances : Covariances | None
        For EM.
    """

    coef: np.ndarray
    states: np.ndarray
    objective: float
    progress: float
    covariances: Covariances | None = None


def factorize(system: System, n_epochs: int, precision: float = EXACT) -> BandFactor | BlockFactor:
    """Factor the system in the way that suits its size."""
    _, height, size = system.columns.shape
    is_small = height * size * (height / 2 + 4 * n_epochs) < _BAND_OPERATIONS
    settles = height * size * len(system.observed) > _BAND_ENTRIES and system.observed.all()
    return BandFactor(system) if is_small and not settles else BlockFactor(system, precision)


def best_states(
    problem: Problem,
    coef: np.ndarray,
    penalties: Penalties,
    precision: float = EXACT,
    guess: np.ndarray | None = None,
) -> np.ndarray:
    """Minimise the objective over the states. Only ``source_l1`` makes use of a ``guess``."""
    if guess is None or not penalties.source_l1:
        system = penalised_system(problem, coef, penalties)
        factor = factorize(system, len(problem.data), precision)
        guess = factor.solve(problem.back_project(problem.data))
    if penalties.source_l1:
        return sparse_states(problem, coef, penalties, guess, exact=precision <= EXACT)
    return guess


class Point:
    """States and coefficients, with what follows from the states' lagged moments.

    A cost is the sum of the objective's terms inside the gain's range, not yet divided by 2 T E.
    """

    def __init__(
        self, problem: Problem, penalties: Penalties, states: np.ndarray, coef: np.ndarray
    ) -> None:
        self.problem, self.penalties, self.states, self.coef = problem, penalties, states, coef
        size = problem.n_states
        self.moments = moments = lagged_moments(states, problem.order)
        self.past, cross = moments[:-size, :-size], moments[-size:, :-size]
        self.ridge = penalties.coef_l2 / penalties.state
        # The sum of products of innovations with the states before them.
        leftover = cross - coef @ self.past
        self.downhill = leftover - self.ridge * coef
        first = states[:, : problem.order]
        innovations = np.trace(moments[-size:, -size:]) - np.vdot(coef, cross + leftover)
        self.cost = float(
            problem.misfit(states) @ problem.observed
            + penalties.state * (max(innovations, 0) + np.vdot(first, first))
            + penalties.coef_l2 * np.vdot(coef, coef)
            + (penalties.source_l2 and penalties.source_l2 * np.vdot(states, states))
            + l1_cost(penalties, states, coef)
        )

    def power(self) -> np.ndarray:
        """Return the sum of ``x x'`` over all samples."""
        size = self.problem.n_states
        return self._first_power + self.moments[-size:, -size:]

    def innovation_power(self, coef: np.ndarray) -> np.ndarray:
        """Return the sum of ``v v'`` over the innovations that ``coef`` leaves."""
        taps = innovation_filter(coef)
        return self._first_power + taps @ self.moments @ taps.T

    @cached_property
    def _first_power(self) -> np.ndarray:
        first = self.states[:, : self.problem.order].reshape(-1, self.problem.n_states)
        return first.T @ first

    @cached_property
    def best_coef(self) -> np.ndarray:
        """The coefficients that minimise the objective at these states."""
        if not self.penalties.coef_l1:
            return self.coef + solve_normal(self.past, self.ridge, self.downhill)
        size, weight = self.problem.n_states, self.penalties.coef_l1 / self.penalties.state
        gram = self.past + self.ridge * np.eye(len(self.past))
        return sparse_rows(gram, self.moments[-size:, :-size], weight, self.coef)

    @cached_property
    def step_gain(self) -> float:
        """How far they lower the cost."""
        step = self.best_coef - self.coef
        smooth = np.vdot(step, 2 * self.downhill - step @ self.past - self.ridge * step)
        sparse = 2 * np.sum(np.abs(self.coef) - np.abs(self.best_coef))
        return float(self.penalties.state * smooth + self.penalties.coef_l1 * sparse)


def relative(decrease: float, cost: float) -> float:
    """Return a decrease as a share of the cost, which is zero for data that are."""
    return max(decrease, 0.0) / cost if cost > 0 else 0.0
