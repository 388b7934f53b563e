"""The likelihood ratio of each directed pair."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from ..._parallel import one_blas_thread, parallel_map
from ._likelihood import Likelihood
from ._minimise import Optimum, hold_at_zero, inverse_curvature, minimise

_FULL_TOLERANCE = 0.005
_REFIT_BELOW_P = 0.05


@dataclass(frozen=True, eq=False)
class Ratios:
    """The full fit, and what each link adds to it.

    Attributes
    ----------
    theta : array
        The full fit's parameters.
    deviance : array, shape (target, source)
        Twice the log-likelihood that is lost without the link.
    effect : array, shape (target, source)
        The deviance per sample.
    coef, error : array, shape (target, source, lag)
        The coefficients and their standard errors, among unit-variance series.
    converged : array of bool, shape (target, source)
        Whether both fits behind a deviance met their tolerance.
    """

    theta: np.ndarray
    deviance: np.ndarray
    effect: np.ndarray
    coef: np.ndarray
    error: np.ndarray
    converged: np.ndarray


def fit_full(likelihood: Likelihood, start: np.ndarray) -> Optimum:
    """Fit the model with every link."""
    return minimise(likelihood, start, likelihood.free, lambda _: _FULL_TOLERANCE)


def _fit_without(
    likelihood: Likelihood, full: Optimum, inverse: np.ndarray, held: np.ndarray
) -> Optimum:
    projected, precondition = hold_at_zero(full.theta, inverse, held)
    zeroed = full.theta.copy()
    zeroed[held] = 0
    start = min(
        map(likelihood.stabilised, (projected, zeroed)), key=lambda theta: likelihood(theta)[0]
    )
    free = likelihood.free.copy()
    free[held] = False

    def tolerance(value: float) -> float:
        return max(0.02, 0.002 * (value - full.value))

    return minimise(likelihood, start, free, tolerance, precondition)


def likelihood_ratios(
    likelihood: Likelihood,
    start: np.ndarray,
    n_jobs: int | None = None,
    refit_below: float = _REFIT_BELOW_P,
) -> Ratios:
    """Screen all pairs with Wald's statistic, and refit the model without each promising one."""
    with one_blas_thread():
        full = fit_full(likelihood, start)
        inverse = inverse_curvature(likelihood, full.theta, likelihood.free)
    index = likelihood.link_index
    coef = full.theta[index]
    covariance = 2 * inverse[index[..., :, None], index[..., None, :]]
    deviance = np.sum(coef * np.linalg.solve(covariance, coef[..., None])[..., 0], axis=-1)
    np.fill_diagonal(deviance, 0)
    converged = np.full(deviance.shape, full.converged)

    promising = stats.chi2.sf(deviance, likelihood.order) < refit_below
    refit = partial(_fit_without, likelihood, full, inverse)
    reduced = list(parallel_map(refit, index[promising], n_jobs))
    deviance[promising] = [max(fit.value - full.value, 0) for fit in reduced]
    converged[promising] &= np.array([fit.converged for fit in reduced], bool)
    error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return Ratios(
        full.theta, deviance, deviance / likelihood.data.n_samples, coef, error, converged
    )
