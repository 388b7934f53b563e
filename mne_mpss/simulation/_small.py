"""The paper's two small state-space examples, as plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import check_count, check_number
from ._dynamics import run_var

# Coefficients are listed by lag, and gains by source.
_BIVARIATE_COEF = [[[-0.5, 0], [0.7, -0.5]]]
_BIVARIATE_GAIN = [[0.67, 0.34, 0.70, 0.86, 0.52], [0.83, 0.73, 0.44, 0.56, 0.49]]
_THREE_VARIATE_COEF: list[list[list[float]]] = [
    [[-0.9, 0, 0], [-0.356, 1.2124, 0], [0, -0.3098, -1.3856]],
    [[-0.81, 0, 0], [0.7136, -0.49, 0], [0, 0.5, -0.64]],
    [[0, 0, 0], [-0.356, 0, 0], [0, -0.3098, 0]],
]
_THREE_VARIATE_GAIN = [
    [0.93, 0.06, 0.67, 0.94, 0.64],
    [0.49, 0.16, 0.12, 0.92, 0.50],
    [0.76, 0.27, 0.49, 0.97, 0.70],
]


@dataclass(frozen=True, eq=False)
class StateSpaceSimulation:
    """A run of a small state-space model, ready for :func:`mne_mpss.solve`.

    Attributes
    ----------
    y : array, shape (sensor, time)
        The observations, ``gain @ x`` plus noise.
    x : array, shape (source, time)
        The true states.
    gain : array, shape (sensor, source)
        The mixing matrix.
    coef : array, shape (target, source, lag)
        The true coefficients.
    """

    y: np.ndarray
    x: np.ndarray
    gain: np.ndarray
    coef: np.ndarray


def simulate_bivariate(
    noise_std: float = 0.1,
    *,
    n_times: int = 200,
    gain: ArrayLike | None = None,
    rng: int | np.random.Generator | None = 0,
) -> StateSpaceSimulation:
    """Simulate the paper's example of order 1, in which one source drives another.

    Parameters
    ----------
    noise_std : float
        The standard deviation of the white sensor noise; that of the innovations is 1.
        The paper uses 0.1, 0.5 and 1.
    n_times : int
        The number of samples.
    gain : array, shape (sensor, 2) | None
        The paper draws one matrix of five sensors uniformly from 0 to 1, and does not print
        it. None is a fixed matrix of that kind which gives the paper's errors at low noise.
    rng : int | numpy.random.Generator | None
        The seed. One seed gives the same states at every noise level.

    Returns
    -------
    simulation : StateSpaceSimulation
        The observations and the truth.
    """
    mixing = np.transpose(_BIVARIATE_GAIN) if gain is None else gain
    return _simulate(np.dstack(_BIVARIATE_COEF), mixing, noise_std, n_times, rng)


def simulate_three_variate(
    noise_std: float = 0.1,
    *,
    n_times: int = 240,
    gain: ArrayLike | None = None,
    rng: int | np.random.Generator | None = 0,
) -> StateSpaceSimulation:
    """Simulate the paper's example of order 3: a chain of three oscillators, 1→2→3.

    Parameters
    ----------
    noise_std, n_times, rng
        As in :func:`simulate_bivariate`.
    gain : array, shape (sensor, 3) | None
        As in :func:`simulate_bivariate`.

    Returns
    -------
    simulation : StateSpaceSimulation
        The observations and the truth.
    """
    mixing = np.transpose(_THREE_VARIATE_GAIN) if gain is None else gain
    return _simulate(np.dstack(_THREE_VARIATE_COEF), mixing, noise_std, n_times, rng)


def _simulate(
    coef: np.ndarray,
    gain: ArrayLike,
    noise_std: float,
    n_times: int,
    rng: int | np.random.Generator | None,
) -> StateSpaceSimulation:
    noise_std, n_times = check_number("noise_std", noise_std, 0), check_count("n_times", n_times)
    mixing = np.array(gain, dtype=float)
    if mixing.ndim != 2 or mixing.shape[1] != len(coef) or not np.isfinite(mixing).all():
        raise ValueError(
            f"gain must be finite with shape (sensor, {len(coef)}), got shape {mixing.shape}."
        )
    generator = np.random.default_rng(rng)
    x = run_var(coef, generator.standard_normal((len(coef), n_times)))
    y = mixing @ x + noise_std * generator.standard_normal((len(mixing), n_times))
    return StateSpaceSimulation(y, x, mixing, coef)
