"""The two halves of an alternating step when they carry an L1 penalty."""

import numpy as np

from .._utils.warn import warn
from ._dynamics import innovation_gain, innovations, innovations_transposed
from ._fit import ConvergenceWarning
from ._penalties import Penalties
from ._problem import Problem

_MAX_SWEEPS = 100
_MAX_STEPS = 50_000
_OPTIMALITY = 1e-11
_ROUGH = 1e-3


def shrink(values: np.ndarray, threshold: float) -> np.ndarray:
    """Move values towards zero, and set those within ``threshold`` of it to exactly zero."""
    return values - np.clip(values, -threshold, threshold) if threshold else values


def sparse_rows(
    gram: np.ndarray, cross: np.ndarray, weight: float, start: np.ndarray
) -> np.ndarray:
    """Minimise ``a gram a' - 2 a c' + 2 weight |a|`` for each row c of ``cross``.

    A sweep of coordinate descent lets coefficients in; Newton steps then finish those that are
    in, which coordinate descent alone would take long to do among correlated lags.
    """
    rows, allowed = start.copy(), _OPTIMALITY * np.abs(cross).max()
    for _ in range(_MAX_SWEEPS):
        for index, diagonal in enumerate(gram.diagonal()):
            free = cross[:, index] - rows @ gram[index] + diagonal * rows[:, index]
            rows[:, index] = shrink(free, weight) / diagonal if diagonal > 0 else 0
        for row, target in zip(rows, cross, strict=True):
            _finish_row(gram, target, weight, row)
        if not np.any(np.abs(cross - rows @ gram)[rows == 0] > weight + allowed):
            break
    return rows


def _finish_row(gram: np.ndarray, target: np.ndarray, weight: float, row: np.ndarray) -> None:
    """Minimise over the non-zero entries in place, dropping those that would change sign."""
    while (active := np.flatnonzero(row)).size:
        values, block = row[active], gram[active][:, active]
        downhill = target[active] - block @ values - weight * np.sign(values)
        step = np.linalg.solve(block + np.diag(1e-13 * block.diagonal()), downhill)
        crosses = np.sign(values + step) != np.sign(values)
        if not crosses.any():
            row[active] = values + step
            return
        reach = np.full(len(values), np.inf)
        reach[crosses] = -values[crosses] / step[crosses]
        to_first_zero = np.where(reach == reach.min(), -values, reach.min() * step)
        clipped = np.where(crosses, -values, step)
        moves = np.array([to_first_zero, clipped])
        row[active] = values + moves[np.argmin(np.sum((moves @ block - 2 * downhill) * moves, 1))]


def sparse_states(
    problem: Problem, coef: np.ndarray, penalties: Penalties, states: np.ndarray, exact: bool
) -> np.ndarray:
    """Minimise the objective over the states, by proximal gradient steps from ``states``.

    Unless ``exact``, stop once the steps are far shorter than the first.
    """
    rate = 1 / (problem.strength + penalties.source_l2 + penalties.state * innovation_gain(coef))
    allowed = _OPTIMALITY * rate * np.linalg.norm(problem.back_project(problem.data))
    if allowed == 0:
        return np.zeros_like(states)
    ahead, streak = states, 0
    for number in range(_MAX_STEPS):
        downhill = problem.back_project(problem.residual(ahead))
        downhill -= penalties.state * innovations_transposed(innovations(ahead, coef), coef)
        moved = (1 - rate * penalties.source_l2) * ahead + rate * downhill
        moved = shrink(moved, rate * penalties.source_l1)
        step, change = moved - ahead, moved - states
        if number == 0 and not exact:
            allowed = max(allowed, _ROUGH * np.linalg.norm(step))
        if np.linalg.norm(step) <= allowed:
            return moved
        streak = streak + 1 if np.vdot(step, change) > 0 else 0
        states, ahead = moved, moved + streak / (streak + 3) * change
    warn(
        f"The sparse sources did not converge in {_MAX_STEPS} steps, so they are approximate. "
        "Raise state or source_l2.",
        ConvergenceWarning,
    )
    return states
