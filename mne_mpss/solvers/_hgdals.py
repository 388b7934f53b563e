"""The hybrid of gradient descent and alternating least squares (the paper's Table 2)."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ._cost import als_operations, gradient_operations
from ._descent import descend
from ._penalties import Penalties
from ._problem import Problem
from ._ssals import ssals
from ._ssgd import OverStates
from ._steps import Iterate, Point

_GRADIENT_SHARE = 0.2


def hgdals(
    problem: Problem, penalties: Penalties, start: np.ndarray, tol: float
) -> Iterator[Iterate]:
    """Follow each least-squares iteration with gradient steps, more of them while they pay.

    Costs are counted operations, not seconds, so that a fit can be repeated.
    """
    cost_ratio = als_operations(problem.shape, problem.order) / gradient_operations(
        problem.shape, problem.order
    )
    most_steps = max(1, int(_GRADIENT_SHARE * cost_ratio))
    smooth = OverStates(problem, penalties)
    last_cost: float | None = None
    gradient_gain = 0.0

    def refine(point: Point) -> Point:
        nonlocal last_cost, gradient_gain
        als_cost = point.cost - point.step_gain
        n_steps = 1
        if last_cost is not None and als_cost < last_cost:
            wanted = np.ceil(cost_ratio * gradient_gain / (last_cost - als_cost))
            n_steps = int(np.clip(wanted, 1, most_steps))
        steps = descend(smooth, point.states, point.best_coef)
        states, coef, _ = next(islice(steps, n_steps - 1, None))
        refined = Point(problem, penalties, states, coef)
        last_cost, gradient_gain = refined.cost, als_cost - refined.cost
        return refined

    return ssals(problem, penalties, start, tol, refine)
