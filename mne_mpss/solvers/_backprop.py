"""Backpropagation through time (the paper's Table 1), with momentum and weight decay."""

from collections.abc import Iterator

import numpy as np

from .._utils.memory import check_memory
from .._utils.parallel import one_blas_thread
from ._descent import Smooth, largest_power, run_descent
from ._dynamics import Propagator, innovations, products_with_past
from ._penalties import Penalties, quadratic_cost
from ._problem import Problem
from ._steps import Iterate, best_states


def backprop(
    problem: Problem, penalties: Penalties, start: np.ndarray, tol: float
) -> Iterator[Iterate]:
    """Move the innovations and the coefficients; the states follow from them.

    Weight decay on the innovations is the ``state`` penalty, and on the coefficients ``coef_l2``.
    """
    check_memory(
        8 * problem.n_times * (problem.order + 1) * problem.n_states**2,
        "backpropagation through epochs this long",
        ["use solver='ssals'", "cut the data into shorter epochs"],
    )
    drive = innovations(best_states(problem, start, penalties), start)
    # The loop alternates between NumPy's BLAS and SciPy's, whose threads would compete.
    with one_blas_thread():
        yield from run_descent(OverInnovations(problem, penalties), drive, start, tol)


class OverInnovations(Smooth):
    """The cost as a function of the innovations and the coefficients."""

    def cost(self, series: np.ndarray, coef: np.ndarray) -> float:
        """Return the cost."""
        states = self.states(series, coef)
        return quadratic_cost(self.penalties, self.problem.residual(states), series, states, coef)

    def slopes(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the cost, and half its gradient for each argument."""
        weights, propagator = self.penalties, Propagator(coef, self.problem.n_times)
        states = propagator.forward(series)
        residual = self.problem.residual(states)
        delta = propagator.backward(
            weights.source_l2 * states - self.problem.back_project(residual)
        )
        return (
            quadratic_cost(weights, residual, series, states, coef),
            delta + weights.state * series,
            products_with_past(delta, states, coef) + weights.coef_l2 * coef,
        )

    def curvatures(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, float]:
        """Estimate half its largest second derivative for each argument."""
        weights, order = self.penalties, self.problem.order
        power = largest_power(self.states(series, coef))
        amplification = max(1.0, power / (largest_power(series) or 1.0))
        seen = (self.problem.strength + weights.source_l2) * amplification
        return seen + weights.state, seen * order * power + weights.coef_l2

    def states(self, series: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Run the state equation."""
        return Propagator(coef, self.problem.n_times).forward(series)
