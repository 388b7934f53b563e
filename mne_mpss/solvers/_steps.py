"""The objective, and its exact minimum over the states or over the coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._blocks import EXACT, BlockFactor
from ._fit import Covariances
from ._moments import lagged_moments, solve_normal
from ._penalties import Penalties
from ._problem import Problem
from ._system import BandFactor, System, penalised_system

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
    problem: Problem, coef: np.ndarray, penalties: Penalties, precision: float = EXACT
) -> np.ndarray:
    """Minimise the objective over the states."""
    factor = factorize(penalised_system(problem, coef, penalties), len(problem.data), precision)
    return factor.solve(problem.back_project(problem.data))


class Point:
    """States and coefficients, with what follows from the states' lagged moments.

    A cost is the sum of the objective's terms inside the gain's range, not yet divided by 2 T E.
    """

    def __init__(
        self, problem: Problem, penalties: Penalties, states: np.ndarray, coef: np.ndarray
    ) -> None:
        self.problem, self.penalties, self.states, self.coef = problem, penalties, states, coef
        size = problem.n_states
        moments = lagged_moments(states, problem.order)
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
            + penalty_cost(penalties, states, coef)
        )

    @cached_property
    def step(self) -> np.ndarray:
        """The change to the coefficients that minimises the objective at these states."""
        return solve_normal(self.past, self.ridge, self.downhill)

    @cached_property
    def step_gain(self) -> float:
        """How far that change lowers the cost."""
        return self.penalties.state * float(np.vdot(self.step, self.downhill))


def penalty_cost(penalties: Penalties, states: np.ndarray, coef: np.ndarray) -> float:
    """Return the ridge and L1 terms."""
    cost = 0.0
    for values, l2, l1 in (
        (states, penalties.source_l2, penalties.source_l1),
        (coef, penalties.coef_l2, penalties.coef_l1),
    ):
        if l2:
            cost += l2 * float(np.vdot(values, values))
        if l1:
            cost += 2 * l1 * float(np.abs(values).sum())
    return cost


def relative(decrease: float, cost: float) -> float:
    """Return a decrease as a share of the cost, which is zero for data that are."""
    return max(decrease, 0.0) / cost if cost > 0 else 0.0
