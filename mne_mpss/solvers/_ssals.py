"""State-space alternating least squares."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ._accelerate import Outcome, accelerate, repeat
from ._blocks import EXACT
from ._penalties import Penalties
from ._problem import FEW_STATES, Problem
from ._remix import remix, remix_helps
from ._steps import Iterate, Point, best_states, relative


def ssals(
    problem: Problem,
    penalties: Penalties,
    start: np.ndarray,
    tol: float,
    refine: Callable[[Point], Point] | None = None,
) -> Iterator[Iterate]:
    """Alternate between the best states and the best coefficients.

    ``refine`` may move on from each result; the point it returns is taken as it is.
    """
    # An error in the states changes the objective only by its square.
    is_cheap = problem.n_states <= FEW_STATES and not penalties.source_l1
    rough = EXACT if is_cheap else max(EXACT, 0.1 * tol**0.5)
    # Only the iterative step of source_l1 starts from the last states.
    guess = None

    def evaluate(coef: np.ndarray, exact: bool) -> Outcome:
        nonlocal guess
        states = best_states(problem, coef, penalties, EXACT if exact else rough, guess)
        point = Point(problem, penalties, states, coef)
        left = relative(point.step_gain, point.cost)
        if refine is None:
            coef, cost = point.best_coef, point.cost - point.step_gain
        else:
            point = refine(point)
            coef, cost = point.coef, point.cost
        guess = point.states if penalties.source_l1 else None
        return Outcome(
            Iterate(coef, point.states, problem.objective(cost), left),
            scale=max(cost, 0) / (2 * problem.n_times * problem.n_epochs),
            update=coef,
            leap=partial(remix, point, coef) if remix_helps(problem, penalties) else None,
        )

    if tol == 0:
        return repeat(evaluate, start)
    return accelerate(evaluate, start, anderson=problem.n_states <= FEW_STATES)
