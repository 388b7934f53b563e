"""The penalty search that runs when the user gives no grid."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ..solvers._problem import FEW_STATES, Problem, check_arrays, reduce_problem
from ._cross_validate import draw_folds, search_grid
from ._result import CrossValidation

STATE_FACTORS = np.geomspace(1, 10, 3)
# Values of coef_l2 / (T E). Cross-validation favours a weak ridge on any autocorrelated data, but
# a cortex then stores that memory in patterns that the sensors barely see, which spoils the map.
NODE_RIDGES = np.geomspace(0.2, 4, 3)
CORTEX_RIDGES = np.geomspace(1, 4, 3)
_N_FOLDS = 5
_N_DIRECTIONS = 40
_MAX_SAMPLES = 12_000
_MAX_LENGTH = 100
_TOL = 5e-4
_MAX_ITER = 50


def search_penalties(
    y: np.ndarray,
    gain: np.ndarray,
    order: int,
    *,
    n_jobs: int | None = None,
    rng: int | np.random.Generator | None = 0,
) -> CrossValidation:
    """Cross-validate ``state`` and ``coef_l2`` within fixed bounds, on whitened data.

    The search sees the gain's strongest directions and a bounded number of samples. It always
    runs SSALS, since the solvers share their objective.
    """
    data, gain, mask = check_arrays(y, gain, order)
    problem = reduce_problem(data, gain, mask, order, rotate=True)
    states = STATE_FACTORS * evidence_state(problem)
    ridges = NODE_RIDGES if problem.n_states <= FEW_STATES else CORTEX_RIDGES
    sample = sample_segments(strong_part(problem, _N_DIRECTIONS))
    grid = {"state": states, "coef_l2": ridges * sample.n_epochs * sample.n_times}
    folds = draw_folds(sample.n_times, min(_N_FOLDS, sample.n_times), rng)
    cv, _ = search_grid(sample, grid, folds, n_jobs, solver="ssals", max_iter=_MAX_ITER, tol=_TOL)
    return replace(cv, grid={"state": states, "coef_l2": ridges * data[:, 0].size})


def evidence_state(problem: Problem) -> float:
    """Return the ``state`` that makes data of unit noise most likely when nothing is lagged."""
    power = np.einsum("etr,etr->r", problem.data, problem.data)
    power /= problem.n_epochs * problem.n_times
    strength = problem.gain**2

    def variance(log_state: float) -> np.ndarray:
        return 1 + strength / np.exp(log_state)

    def deviance(log_state: float) -> float:
        return float(np.sum(np.log(variance(log_state)) + power / variance(log_state)))

    def slope(log_state: float) -> float:
        total = variance(log_state)
        return float(np.sum((total - 1) * (power - total) / total**2))

    # At the upper end, which pure noise reaches, sources add 1% to the strongest direction.
    candidates = np.log(strength[0]) + np.log(10) * np.linspace(-14, 2, 129)
    best = int(np.argmin([deviance(candidate) for candidate in candidates]))
    low, high = candidates[np.clip([best - 1, best + 1], 0, len(candidates) - 1)]
    # A root, unlike a minimum, can be located to full precision.
    found = brentq(slope, low, high, xtol=1e-14) if slope(low) < 0 < slope(high) else None
    return float(np.exp(candidates[best] if found is None else found))


def strong_part(problem: Problem, n_directions: int) -> Problem:
    """Keep the strongest directions, and any that tie with the last of them."""
    weakest = problem.gain[:n_directions][-1]
    n_kept = int(np.sum(problem.gain >= weakest * (1 - 1e-8)))
    return replace(
        problem,
        data=np.ascontiguousarray(problem.data[:, :, :n_kept]),
        gain=problem.gain[:n_kept],
        basis=None,
        outside=np.zeros(problem.n_times),
        n_sensors=n_kept,
    )


def sample_segments(problem: Problem) -> Problem:
    """Cut long epochs into segments, and keep a bounded number that span the range of power."""
    n_cuts = -(-problem.n_times // max(_MAX_LENGTH, 20 * problem.order))
    length = problem.n_times // n_cuts
    segments = problem.data[:, : n_cuts * length].reshape(-1, length, problem.data.shape[-1])
    n_kept = max(1, _MAX_SAMPLES // length)
    if len(segments) > n_kept:
        # Ranking by power makes the choice independent of the order of the epochs.
        ranking = np.argsort(np.einsum("etr,etr->e", segments, segments))
        segments = segments[ranking[(2 * np.arange(n_kept) + 1) * len(ranking) // (2 * n_kept)]]
    return replace(
        problem,
        data=np.ascontiguousarray(segments),
        observed=np.ones(length, bool),
        outside=np.zeros(length),
        n_epochs=len(segments),
    )
