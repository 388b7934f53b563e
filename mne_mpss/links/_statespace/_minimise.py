"""Maximise the likelihood, with some coefficients held at zero or none.

Fisher scoring with L-BFGS corrections. SciPy's L-BFGS-B takes no preconditioner, and without
one these fits need thousands of steps.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotri

from ._likelihood import Likelihood

_Preconditioner = Callable[[np.ndarray], np.ndarray]
_MAX_ROUNDS = 25  # after these, a fit is reported as not converged
_MAX_HALVINGS = 25  # of a step, before the line search gives up
_DAMPING = 1e-6  # keeps the curvature positive definite


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a fit ended, its value there, and whether it met its tolerance."""

    theta: np.ndarray
    value: float
    converged: bool


def _factor(likelihood: Likelihood, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    hessian = likelihood.curvature(theta)[free][:, free]
    hessian[np.diag_indices_from(hessian)] *= 1 + _DAMPING
    return cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)


def _preconditioner(likelihood: Likelihood, theta: np.ndarray, free: np.ndarray) -> _Preconditioner:
    factor = _factor(likelihood, theta, free)

    def precondition(gradient: np.ndarray) -> np.ndarray:
        direction = np.zeros_like(gradient)
        direction[free] = dtrsv(factor, dtrsv(factor, gradient[free], lower=1), lower=1, trans=1)
        return direction

    return precondition


def inverse_curvature(likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
    """Invert the curvature among the fitted entries; other rows and columns are zero."""
    free = likelihood.free
    lower = dpotri(_factor(likelihood, theta, free), lower=True, overwrite_c=True)[0]
    inverse = np.zeros((len(free), len(free)))
    inverse[np.ix_(free, free)] = lower + lower.T - np.diag(np.diag(lower))
    return inverse


def _direction(gradient: np.ndarray, history: deque, precondition: _Preconditioner) -> np.ndarray:
    weights = []
    for step, change in reversed(history):
        weights.append(step @ gradient / (step @ change))
        gradient = gradient - weights[-1] * change
    direction = precondition(gradient)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction = direction + step * (weight - change @ direction / (step @ change))
    return -direction


def _descend(
    likelihood: Likelihood,
    theta: np.ndarray,
    precondition: _Preconditioner,
    tolerance: Callable[[float], float],
) -> Optimum:
    """Take as many steps with one preconditioner as make up for the cost of the next."""
    value, gradient = likelihood(theta)
    history: deque = deque()
    length = 1.0
    for _ in range(15 + 2 * likelihood.data.n_nodes):
        direction = _direction(gradient, history, precondition)
        promised = -gradient @ direction
        if promised / 2 < tolerance(value):
            return Optimum(theta, value, True)
        for _ in range(_MAX_HALVINGS):
            step = length * direction
            new_value, new_gradient = likelihood(theta + step)
            if new_value <= value - 0.05 * length * promised:
                break
            length /= 3
        else:
            break
        change = new_gradient - gradient
        if step @ change > 0:
            history.append((step, change))
        theta, value, gradient = theta + step, new_value, new_gradient
        length = min(1.0, 3 * length)
    return Optimum(theta, value, False)


def minimise(
    likelihood: Likelihood,
    theta: np.ndarray,
    free: np.ndarray,
    tolerance: Callable[[float], float],
    precondition: _Preconditioner | None = None,
) -> Optimum:
    """Descend from ``theta`` until a step promises less than ``tolerance(value)``."""
    for _ in range(_MAX_ROUNDS):
        precondition = precondition or _preconditioner(likelihood, theta, free)
        optimum = _descend(likelihood, theta, precondition, tolerance)
        if optimum.converged:
            break
        theta, precondition = optimum.theta, None
    return optimum


def hold_at_zero(
    theta: np.ndarray, inverse: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, _Preconditioner]:
    """Return the quadratic model's best point with ``held`` at zero, and its preconditioner."""
    columns = inverse[:, held]
    regression = cho_solve(cho_factor(columns[held]), columns.T).T
    regression[held] = np.eye(len(held))

    def precondition(gradient: np.ndarray) -> np.ndarray:
        direction = inverse @ gradient
        return direction - regression @ direction[held]

    return theta - regression @ theta[held], precondition
