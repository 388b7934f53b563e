"""Choose the number of lags."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count
from ..solvers._moments import lagged_moments, solve_normal
from ..solvers._problem import check_arrays, reduce_problem
from ._default import strong_part

_N_DIRECTIONS = 12
_SAMPLES_PER_COEFFICIENT = 3


def select_order(y: ArrayLike, gain: ArrayLike, max_order: int = 10) -> int:
    """Choose the order by the Bayesian information criterion.

    Parameters
    ----------
    y : array, shape (epoch, sensor, time) or (sensor, time)
        The data, with white noise.
    gain : array, shape (sensor, source)
        The mixing matrix.
    max_order : int
        The largest order to try. Short data lower it further.

    Returns
    -------
    order : int
        The number of lags.
    """
    max_order = check_count("max_order", max_order)
    data, gain, mask = check_arrays(y, gain, 1)
    states = strong_part(reduce_problem(data, gain, mask, 1, rotate=True), _N_DIRECTIONS).data
    n_epochs, n_times, size = states.shape
    limit = n_epochs * n_times // (_SAMPLES_PER_COEFFICIENT * size + n_epochs)
    max_order = max(1, min(max_order, n_times // 2, limit))
    moments = lagged_moments(states, max_order)
    n_samples = n_epochs * (n_times - max_order)
    scores = []
    for order in range(1, max_order + 1):
        past = slice(-(order + 1) * size, -size)
        cross = moments[-size:, past]
        rest = moments[-size:, -size:] - solve_normal(moments[past, past], 0, cross) @ cross.T
        scores.append(n_samples * np.linalg.slogdet(rest)[1] + order * size**2 * np.log(n_samples))
    return 1 + int(np.argmin(scores))
