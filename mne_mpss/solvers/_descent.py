"""Proximal gradient descent with momentum, which finds its own step and never climbs."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ._lasso import shrink
from ._penalties import Penalties, l1_cost
from ._problem import Problem
from ._steps import Iterate, Point, best_states, relative

_REFRESH = 25
_MAX_HALVINGS = 40
_WINDOW = 20


@dataclass(frozen=True, eq=False)
class Smooth(ABC):
    """The cost without its L1 terms, as a function of a series and the coefficients."""

    problem: Problem
    penalties: Penalties

    @abstractmethod
    def cost(self, series: np.ndarray, coef: np.ndarray) -> float:
        """Return the cost."""

    @abstractmethod
    def slopes(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the cost, and half its gradient for each argument."""

    @abstractmethod
    def curvatures(self, series: np.ndarray, coef: np.ndarray) -> tuple[float, float]:
        """Estimate half its largest second derivative for each argument."""

    @abstractmethod
    def states(self, series: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Return the states that the arguments stand for."""


def descend(
    smooth: Smooth, series: np.ndarray, coef: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield the series, the coefficients and the whole cost after each step, without end."""
    cost = smooth.cost(series, coef) + l1_cost(smooth.penalties, series, coef)
    old_series, old_coef = series, coef
    length, streak = 1.0, 0
    for number in count():
        if number % _REFRESH == 0:
            curvatures = smooth.curvatures(series, coef)
        momentum = streak / (streak + 3)
        ahead = series + momentum * (series - old_series), coef + momentum * (coef - old_coef)
        old_series, old_coef = series, coef
        found = _step(smooth, *ahead, curvatures, min(1.05 * length, 100))
        if found is not None and found[2] <= cost:
            series, coef, cost, length = found
            streak += 1
        else:
            streak = 0
        yield series, coef, cost


def _step(
    smooth: Smooth,
    series: np.ndarray,
    coef: np.ndarray,
    curvatures: tuple[float, float],
    length: float,
) -> tuple[np.ndarray, np.ndarray, float, float] | None:
    """Halve a step until the cost is below its quadratic model. An overflow fails that test."""
    penalties = smooth.penalties
    with np.errstate(over="ignore", invalid="ignore"):
        cost, *slopes = smooth.slopes(series, coef)
        if not np.isfinite(cost):
            return None
        weights = penalties.source_l1, penalties.coef_l1
        parts = list(zip((series, coef), slopes, curvatures, weights, strict=True))
        for _ in range(_MAX_HALVINGS):
            moved, bound = [], cost * (1 + 1e-14)
            for values, slope, curvature, weight in parts:
                rate = length / (curvature or 1.0)
                moved.append(shrink(values - rate * slope, rate * weight))
                change = moved[-1] - values
                bound += float(2 * np.vdot(slope, change) + np.vdot(change, change) / rate)
            if (new_cost := smooth.cost(*moved)) <= bound:
                return moved[0], moved[1], new_cost + l1_cost(penalties, *moved), length
            length /= 2
    return None


def run_descent(
    smooth: Smooth, series: np.ndarray, coef: np.ndarray, tol: float
) -> Iterator[Iterate]:
    """Descend as a solver.

    Short steps gain little even far from the minimum. So progress is the gain of many steps and,
    once that is small, what an exact iteration would still gain.
    """
    recent: deque[float] = deque([np.inf], maxlen=_WINDOW)
    for number, step in enumerate(descend(smooth, series, coef), 1):
        series, coef, cost = step
        states = smooth.states(series, coef)
        if number % _WINDOW == 1:
            exact_gain = np.inf
        progress = relative(recent[0] - cost, cost)
        if progress < tol:
            if exact_gain == np.inf:
                exact_gain = _exact_gain(smooth, states, coef, cost)
            progress = max(progress, exact_gain)
        recent.append(cost)
        yield Iterate(coef, states, smooth.problem.objective(cost), progress)


def _exact_gain(smooth: Smooth, states: np.ndarray, coef: np.ndarray, cost: float) -> float:
    problem, penalties = smooth.problem, smooth.penalties
    point = Point(problem, penalties, best_states(problem, coef, penalties, guess=states), coef)
    return relative(cost * (1 - 1e-13) - point.cost + point.step_gain, cost)


def largest_power(series: np.ndarray) -> float:
    """Return the largest sum of squares that a unit mixture of the channels has."""
    flat = series.reshape(-1, series.shape[-1])
    return float(np.linalg.eigvalsh(flat.T @ flat)[-1])
