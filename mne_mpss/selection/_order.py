"""Choose the number of lags."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_count
from ..solvers import check_arrays, lagged_moments, reduce_problem, solve_normal

_MAX_COMPONENTS = 12
# With more directions than this, the median one is taken to hold only noise.
_MOSTLY_NOISE = 24
_SAMPLES_PER_COEFFICIENT = 3
_NEGLIGIBLE = 1e-10


def select_order(y: ArrayLike, gain: ArrayLike, max_order: int = 10) -> int:
    """Choose the order by the Bayesian information criterion.

    Autoregressive models are fitted by least squares to the principal components of the data
    that the gain can explain (at most 12), and scored on the same samples. Sensor noise makes
    the past useful for longer, so noisy data can get a few more lags than their sources have.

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
    states = _components(reduce_problem(data, gain, mask, 1, rotate=True).data)
    if not states.size:
        return 1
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
        variances = np.maximum(np.linalg.eigvalsh(rest) / n_samples, _NEGLIGIBLE)
        scores.append(n_samples * np.log(variances).sum() + order * size**2 * np.log(n_samples))
    return 1 + int(np.argmin(scores))


def _components(series: np.ndarray) -> np.ndarray:
    """Return the strong principal components, with unit variance."""
    flat = series.reshape(-1, series.shape[-1])
    variances, axes = np.linalg.eigh(flat.T @ flat / len(flat))
    n_kept = int(np.sum(variances > _NEGLIGIBLE * variances[-1]))
    if n_kept > _MOSTLY_NOISE:
        n_kept = max(2, int(np.sum(variances > 2 * np.median(variances[-n_kept:]))))
    strong = slice(len(variances) - min(n_kept, _MAX_COMPONENTS), None)
    return series @ (axes[:, strong] / np.sqrt(variances[strong]))
