"""Estimate sources under a model that is already fitted."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import as_real
from ._cost import check_solve_memory
from ._em import smooth_states
from ._fit import Covariances
from ._iterate import guarded
from ._penalties import Penalties, check_penalties
from ._problem import check_arrays, reduce_problem, stack_lags
from ._steps import best_states


def estimate_states(
    y: ArrayLike,
    gain: ArrayLike,
    coef: ArrayLike,
    penalties: Penalties,
    *,
    observed: ArrayLike | None = None,
    covariances: Covariances | None = None,
) -> np.ndarray:
    """Find the sources that minimise the objective while the coefficients are held fixed.

    Without ``source_l1`` this is a linear map of ``y``.

    Parameters
    ----------
    y : array, shape (epoch, sensor, time) or (sensor, time)
        The data.
    gain : array, shape (sensor, source)
        The mixing matrix. For a fit with many sources, pass ``gain @ fit.basis`` here and
        ``fit.state_coef`` as ``coef``, and multiply the result by ``fit.basis``.
    coef : array, shape (target, source, lag)
        The coefficients.
    penalties : Penalties
        The weights. Those on the coefficients have no effect.
    observed : array of bool, shape (time,) | None
        False where a sample is missing from all epochs.
    covariances : Covariances | None
        Those of a fit with ``solver="em"``. They take the place of ``penalties``, and the result
        is the Kalman smoother's.

    Returns
    -------
    x : array, shape (epoch, source, time) or (source, time)
        The sources.
    """
    check_penalties(penalties)
    coef = as_real("coef", coef)
    if coef.ndim != 3 or coef.size == 0 or not np.isfinite(coef).all():
        raise ValueError(f"coef must be finite and (target, source, lag), got shape {coef.shape}.")
    order = coef.shape[-1]
    data, gain, mask = check_arrays(y, gain, order, observed)
    n_sources = gain.shape[1]
    if coef.shape[:2] != (n_sources, n_sources):
        raise ValueError(f"gain has {n_sources} sources, but coef has shape {coef.shape}.")
    check_solve_memory((len(data), len(mask), n_sources), order, n_held_out=int(np.sum(~mask)))
    problem = reduce_problem(data, gain, mask, order, rotate=False)
    with guarded(problem):
        if covariances is None:
            states = best_states(problem, stack_lags(coef), penalties)
        else:
            states = smooth_states(problem, stack_lags(coef), covariances)
    return states.transpose(0, 2, 1) if np.ndim(y) == 3 else states[0].T
