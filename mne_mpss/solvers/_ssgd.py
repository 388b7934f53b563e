"""State-space gradient descent (the paper's Eqs. 11 to 13), with proximal steps for L1."""

from collections.abc import Iterator

import numpy as np

from ._descent import Smooth, largest_power, run_descent
from ._dynamics import innovation_gain, innovations, innovations_transposed, products_with_past
from ._penalties import Penalties, quadratic_cost
from ._problem import Problem
from ._steps import Iterate, best_states


def ssgd(
    problem: Problem, penalties: Penalties, start: np.ndarray, tol: float
) -> Iterator[Iterate]:
    """Move the states and the coefficients down their gradients together."""
    states = best_states(problem, start, penalties)
    return run_descent(OverStates(problem, penalties), states, start, tol)


class OverStates(Smooth):
    """The smooth cost as a function of the states and the coefficients."""

    def cost(self, series: np.ndarray, coef: np.ndarray) -> float:
        """Return the cost."""
        residual, drive = self.problem.residual(series), innovations(series, coef)
        return quadratic_cost(self.penalties, residual, drive, series, coef)

    def slopes(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the cost, and half its gradient for each argument."""
        weights = self.penalties
        residual, drive = self.problem.residual(series), innovations(series, coef)
        return (
            quadratic_cost(weights, residual, drive, series, coef),
            weights.state * innovations_transposed(drive, coef)
            + weights.source_l2 * series
            - self.problem.back_project(residual),
            weights.coef_l2 * coef - weights.state * products_with_past(drive, series, coef),
        )

    def curvatures(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, float]:
        """Bound half its second derivative for each argument."""
        weights = self.penalties
        return (
            self.problem.strength + weights.source_l2 + weights.state * innovation_gain(coef),
            weights.state * self.problem.order * largest_power(series) + weights.coef_l2,
        )

    def states(self, series: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return the states, which are the series."""
        return series
