"""The likelihood ratio of each directed pair."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from ..._parallel import one_blas_thread, parallel_map
from ._likelihood import Likelihood
from ._minimise import Optimum, hold_at_zero, inverse_curvature, minimise

_FULL_TOLERANCE = 0.005
_REFIT_BELOW_P = 0.01
_N_CALIBRATING = 20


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


def likelihood_ratios(likelihood: Likelihood, start: np.ndarray, n_jobs: int | None) -> Ratios:
    """Screen all pairs with Wald's statistic, then refit the model without each promising one.

    Wald's statistic, from an approximate curvature, runs high by a steady factor. Refits of some
    of the other pairs measure that factor for the rest.
    """
    with one_blas_thread():
        full = minimise(likelihood, start, likelihood.free, lambda _: _FULL_TOLERANCE)
        inverse = inverse_curvature(likelihood, full.theta, likelihood.free)
    index = likelihood.link_index
    coef = full.theta[index]
    covariance = 2 * inverse[index[..., :, None], index[..., None, :]]
    wald = np.sum(coef * np.linalg.solve(covariance, coef[..., None])[..., 0], axis=-1)
    np.fill_diagonal(wald, 0)

    promising = wald > stats.chi2.isf(_REFIT_BELOW_P, likelihood.order)
    calibrating = _spread_over(wald, ~promising & (wald > 0))
    refitted = promising | calibrating
    refit = partial(_fit_without, likelihood, full, inverse)
    reduced = list(parallel_map(refit, index[refitted], n_jobs))
    deviance = wald.copy()
    deviance[refitted] = [max(fit.value - full.value, 0) for fit in reduced]
    if calibrating.any():
        deviance[~refitted] *= deviance[calibrating].sum() / wald[calibrating].sum()

    converged = np.full(wald.shape, full.converged)
    converged[refitted] &= np.array([fit.converged for fit in reduced], bool)
    error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    effect = deviance / likelihood.data.n_samples
    return Ratios(full.theta, deviance, effect, coef, error, converged)


def _spread_over(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mark a few of the entries ``among``, evenly by rank."""
    ranked = np.flatnonzero(among)[np.argsort(values[among])]
    picks = np.linspace(0, len(ranked) - 1, min(len(ranked), _N_CALIBRATING)).round().astype(int)
    marked = np.zeros_like(among)
    marked.flat[ranked[picks]] = True
    return marked


def _fit_without(
    likelihood: Likelihood, full: Optimum, inverse: np.ndarray, held: np.ndarray
) -> Optimum:
    projected, precondition = hold_at_zero(full.theta, inverse, held)
    zeroed = full.theta.copy()
    zeroed[held] = 0
    start = min(map(likelihood.stabilised, (projected, zeroed)), key=lambda at: likelihood(at)[0])
    free = likelihood.free.copy()
    free[held] = False

    def tolerance(value: float) -> float:
        return max(0.02, 0.002 * (value - full.value))

    return minimise(likelihood, start, free, tolerance, precondition)
