"""Maximum likelihood by expectation maximisation.

The smoother is the same banded solve as in SSALS, and its covariances are the band of the same
matrix's inverse, so an iteration is linear in the number of samples.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ._fit import Covariances, Penalties
from ._problem import Problem
from ._ssals import Outcome, accelerate, repeat
from ._steps import (
    Iterate,
    Point,
    best_states,
    factorize,
    innovations,
    lagged_moments,
    solve_normal,
)
from ._system import BlockFactor, System, build_system, innovation_filter

# Variances stay above this share of the data's, where the likelihood would grow without bound.
_VARIANCE_FLOOR = 1e-8


def em(problem: Problem, penalties: Penalties, start: np.ndarray, tol: float) -> Iterator[Iterate]:
    """Fit the coefficients, the innovations' covariance and the noise variance."""
    n_runs = problem.n_epochs * (problem.n_times - problem.order)
    if n_runs <= (needed := (problem.order + 1) * problem.n_states):
        raise ValueError(
            f"Too few samples for maximum likelihood: {problem.n_states} sources at order "
            f"{problem.order} need more than {needed} predicted samples, got {n_runs}. Lower the "
            "order, add data, or use solver='ssals' with coef_l2."
        )
    power = _data_power(problem)
    if power == 0:
        raise ValueError("The sources explain none of the data, so the likelihood has no maximum.")
    coef = Point(problem, penalties, best_states(problem, start, penalties), start).best_coef
    first = _first_covariances(problem, coef, power)
    evaluate = partial(_iteration, problem, first.initial, _VARIANCE_FLOOR * power)
    parameters = _pack(coef, first.innovation, first.noise)
    return accelerate(evaluate, parameters, anderson=True) if tol else repeat(evaluate, parameters)


def smooth_states(problem: Problem, coef: np.ndarray, covariances: Covariances) -> np.ndarray:
    """Return the posterior mean of the states."""
    factor = factorize(_gaussian_system(problem, coef, covariances), len(problem.data))
    return factor.solve(problem.back_project(problem.data))


def _gaussian_system(problem: Problem, coef: np.ndarray, covariances: Covariances) -> System:
    """Return the states' posterior precision, times the noise variance."""
    root = np.linalg.cholesky(covariances.innovation / covariances.noise)
    initial = np.linalg.inv(covariances.initial / covariances.noise)
    return build_system(problem, np.linalg.solve(root, innovation_filter(coef)), initial, 0.0)


def _iteration(
    problem: Problem, initial: np.ndarray, least_noise: float, parameters: np.ndarray, _: bool
) -> Outcome:
    size, order, n_epochs = problem.n_states, problem.order, problem.n_epochs
    coef, innovation, noise = _unpack(parameters, size)
    noise = max(noise, least_noise)
    model = Covariances(noise, innovation, initial)
    factor = BlockFactor(_gaussian_system(problem, coef, model))
    states = factor.solve(problem.back_project(problem.data))
    misfit = float((problem.misfit(states) + problem.outside) @ problem.observed)
    n_values = n_epochs * int(problem.observed.sum()) * problem.n_sensors
    n_runs, n_samples = n_epochs * (problem.n_times - order), n_epochs * problem.n_times

    moments, taps = lagged_moments(states, order), innovation_filter(coef)
    head = states[:, :order].reshape(-1, size)
    deviance = (
        misfit / noise
        + n_values * np.log(2 * np.pi * noise)
        + _gaussian_terms(innovation, taps @ moments @ taps.T, n_runs)
        + _gaussian_terms(initial, head.T @ head, n_epochs * order)
        + n_epochs * factor.log_det
        - n_samples * size * np.log(noise)
    )

    runs, singles = _inverse_band_sums(factor, problem.observed)
    moments += n_epochs * noise * runs
    new_coef = solve_normal(moments[:-size, :-size], 0.0, moments[-size:, :-size])
    taps = innovation_filter(new_coef)
    new_noise = (misfit + n_epochs * noise * np.vdot(problem.gram, singles)) / n_values
    update = _pack(new_coef, taps @ moments @ taps.T / n_runs, max(new_noise, least_noise))
    return Outcome(Iterate(coef, states, deviance / (2 * n_samples), 0.0, model), size, update)


def _gaussian_terms(covariance: np.ndarray, scatter: np.ndarray, count: int) -> float:
    return count * np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, scatter))


def _inverse_band_sums(factor: BlockFactor, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the inverse's blocks over runs of order + 1 samples, and over observed samples.

    This is Takahashi's recursion, from the last sample back.
    """
    size, time = factor.size, len(observed) - 1
    window = np.zeros((len(factor.columns[0]),) * 2)
    runs, singles = np.zeros_like(window), np.zeros((size, size))
    while time >= 0:
        inverse, links = factor.columns[time][:size], factor.columns[time][size:]
        later, window = window, np.empty_like(window)
        window[size:, size:] = later[:-size, :-size]
        window[size:, :size] = later[:-size, :-size] @ links
        window[:size, size:] = window[size:, :size].T
        own = inverse + links.T @ window[size:, :size]
        # The recursion damps symmetric errors, but can magnify any others.
        window[:size, :size] = (own + own.T) / 2
        repeats = 1
        if time in factor.steady and np.abs(window - later).max() <= 1e-13 * window.max():
            repeats += time - factor.steady.start
        if time + factor.order < len(observed):
            runs += repeats * window
        if observed[time]:
            singles += repeats * window[:size, :size]
        time -= repeats
    return runs, singles


def _data_power(problem: Problem) -> float:
    n_values = problem.n_epochs * problem.observed.sum() * problem.data.shape[-1]
    return float(np.vdot(problem.data, problem.data) / n_values)


def _first_covariances(problem: Problem, coef: np.ndarray, power: float) -> Covariances:
    """Start from least-squares sources, whose variances do not depend on the penalties."""
    unmixer, size = np.linalg.pinv(problem.gain), problem.n_states
    states, n_seen = problem.data @ unmixer.T, problem.n_epochs * problem.observed.sum()
    # Patterns that no sensor sees get the mean variance.
    padding = (1 + _VARIANCE_FLOOR) * np.eye(size) - unmixer @ problem.gain

    def covariance(series: np.ndarray) -> np.ndarray:
        flat = series.reshape(-1, size)
        return (flat.T @ flat + np.vdot(flat, flat) / size * padding) / n_seen

    n_outside = n_seen * (problem.n_sensors - len(problem.gain))
    noise = problem.outside @ problem.observed / n_outside if n_outside else 0.0
    if noise <= _VARIANCE_FLOOR * power:
        noise = 0.1 * power
    return Covariances(float(noise), covariance(innovations(states, coef)), covariance(states))


def _pack(coef: np.ndarray, innovation: np.ndarray, noise: float) -> np.ndarray:
    """Take logarithms of the variances, so that any extrapolation is a valid model."""
    values, vectors = np.linalg.eigh(innovation)
    logarithm = vectors * np.log(np.maximum(values, 1e-12 * values[-1])) @ vectors.T
    return np.concatenate([coef.ravel(), logarithm.ravel(), [np.log(noise)]])


def _unpack(parameters: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    coef, logarithm = np.split(parameters[:-1], [-(size**2)])
    values, vectors = np.linalg.eigh(logarithm.reshape(size, size))
    root = vectors * np.exp(values / 2)
    return coef.reshape(size, -1), root @ root.T, float(np.exp(parameters[-1]))
