"""Remix the states, ``x -> T x`` and ``A -> T A inv(T)``, to lower the objective.

Remixing turns a solution of the state equation into another, so it costs little wherever the
sensors are weak. Alternating steps crawl along these valleys, because each holds still the half
that would have to follow. Here both move at once, and only K x K moments are needed.
"""

from collections.abc import Callable

import numpy as np

from ._accelerate import BREAKDOWNS
from ._penalties import Penalties
from ._problem import Problem
from ._steps import Point

_Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
_N_EVALUATIONS = 12
# With fewer states the valleys are too few to repay the work.
_MIN_STATES = 5


def remix_helps(problem: Problem, penalties: Penalties) -> bool:
    """Tell whether to remix. Without a ridge on the coefficients the valleys have no floor."""
    return problem.gain.ndim == 1 and problem.n_states >= _MIN_STATES and penalties.coef_l2 > 0


def remix(point: Point, coef: np.ndarray) -> np.ndarray:
    """Return ``coef`` after the remix that does most for it and the point's states."""
    problem, penalties = point.problem, point.penalties
    size, ridge = problem.n_states, penalties.coef_l2
    identity, strength = np.eye(size), problem.gain[:, None] ** 2
    power, pull = point.power(), problem.pull(point.states)
    prior = penalties.state * point.innovation_power(coef) + penalties.source_l2 * power
    norm = float(np.vdot(coef, coef))

    # Changes are written as (scale * u) @ axes.T, which brings the curvature in u close to 1.
    values, vectors = np.linalg.eigh(prior + ridge * coef @ coef.T)
    if not values[-1] > 0:
        return coef
    whitener = vectors / np.sqrt(np.maximum(values, 0) + 1e-6 * values[-1])
    ratios, rotation = np.linalg.eigh(whitener.T @ power @ whitener)
    axes, scale = whitener @ rotation, 1 / np.sqrt(1 + strength * np.maximum(ratios, 0))

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        change = (scale * u) @ axes.T
        curved = strength * (change @ power) + change @ prior
        slope = prior - pull + curved
        inverse = np.linalg.inv(identity + change)
        mixed = _transform(coef, identity + change, inverse)
        value = np.vdot(change, 2 * slope - curved) + ridge * (np.vdot(mixed, mixed) - norm)
        tall = mixed.reshape(-1, size)
        slope += ridge * (mixed @ mixed.T - tall.T @ tall) @ inverse.T
        return float(value) / 2, scale * (slope @ axes)

    try:
        mix = identity + (scale * _minimise(cost, np.zeros((size, size)))) @ axes.T
    except BREAKDOWNS:
        return coef
    return _transform(coef, mix, np.linalg.inv(mix))


def _transform(coef: np.ndarray, mix: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Return ``T A inv(T)`` for every lag."""
    return ((mix @ coef).reshape(-1, len(mix)) @ inverse).reshape(coef.shape)


def _minimise(function: _Function, u: np.ndarray) -> np.ndarray:
    """Run L-BFGS for a fixed number of evaluations.

    SciPy's would wake a second pool of BLAS threads in the middle of the loop.
    """
    value, slope = function(u)
    pairs: list[tuple[np.ndarray, np.ndarray, float]] = []
    step = -slope
    for _ in range(_N_EVALUATIONS):
        new_value, new_slope = function(u + step)
        if not new_value < value:
            step = step / 4
            continue
        turn = new_slope - slope
        if (curvature := float(np.vdot(step, turn))) > 0:
            pairs.append((step, turn, curvature))
        u, value, slope = u + step, new_value, new_slope
        step = -_inverse_curvature(pairs, slope)
    return u


def _inverse_curvature(
    pairs: list[tuple[np.ndarray, np.ndarray, float]], slope: np.ndarray
) -> np.ndarray:
    weights = []
    for step, turn, curvature in reversed(pairs):
        weights.append(np.vdot(step, slope) / curvature)
        slope = slope - weights[-1] * turn
    for step, turn, curvature in pairs:
        slope = slope + (weights.pop() - np.vdot(turn, slope) / curvature) * step
    return slope
