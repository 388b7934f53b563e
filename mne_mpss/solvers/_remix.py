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


def _minimise(function: _Function, start: np.ndarray) -> np.ndarray:
    """Take a fixed number of Nesterov steps, and return the best point seen.

    Quasi-Newton steps gain a little more, but magnify round-off until it shows in the fit.
    """
    best = current = previous = start
    least, length = np.inf, 0.5
    for number in range(_N_EVALUATIONS):
        ahead = current + number / (number + 3) * (current - previous)
        value, slope = function(ahead)
        if value <= least:
            best, least, previous, current = ahead, value, current, ahead - length * slope
        else:
            current = previous = best
            length /= 2
    return best
