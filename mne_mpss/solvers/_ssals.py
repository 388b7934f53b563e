"""State-space alternating least squares."""

from collections.abc import Iterator

import numpy as np

from ._penalties import Penalties
from ._problem import Problem
from ._steps import Iterate, Point, best_states, relative


def ssals(
    problem: Problem, penalties: Penalties, coef: np.ndarray, tol: float
) -> Iterator[Iterate]:
    """Alternate between the best states and the best coefficients."""
    previous = np.inf
    while True:
        point = Point(problem, penalties, best_states(problem, coef, penalties), coef)
        coef, cost = coef + point.step, point.cost - point.step_gain
        progress = relative(previous - cost, cost)
        yield Iterate(point.coef if tol else coef, point.states, problem.objective(cost), progress)
        previous = cost
