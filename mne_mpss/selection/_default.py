"""The penalty search that runs when the user gives no grid."""

from dataclasses import replace

import numpy as np

from ..solvers import FEW_STATES, Problem, check_arrays, reduce_problem
from ._cortex import cortex_states, source_ridge, too_few_samples
from ._cross_validate import draw_folds, search_grid
from ._evidence import most_likely_state
from ._result import CrossValidation

# Values of state / λ0 and of coef_l2 / (T E) for nodes. Cross-validation favours a weak ridge on
# any autocorrelated data, but many nodes then store that memory in patterns that are barely seen.
NODE_FACTORS = np.geomspace(1, 10, 3)
NODE_RIDGES = np.geomspace(0.2, 4, 3)
MANY_NODE_RIDGES = np.geomspace(1, 4, 3)
CORTEX_RIDGES = np.array([0.1, 1.0])
_N_FOLDS = 5
_FEWEST_FOLDS = 2
_ENOUGH_HELD_OUT = 20_000
_N_DIRECTIONS = 40
_MAX_SAMPLES = 6_000
_MAX_LENGTH = 50
_TOL = 5e-4
_MAX_ITER = 50


def search_penalties(
    y: np.ndarray,
    gain: np.ndarray,
    order: int,
    *,
    whole_cortex: bool = False,
    n_jobs: int | None = None,
    rng: int | np.random.Generator | None = 0,
) -> CrossValidation:
    """Cross-validate ``state`` and ``coef_l2`` within fixed bounds, on whitened data.

    The search sees the gain's strongest directions and a bounded number of samples, and scores
    only as many folds as it takes to rank the grid. It always runs SSALS, since the solvers share
    their objective.
    """
    data, gain, mask = check_arrays(y, gain, order)
    problem = reduce_problem(data, gain, mask, order, rotate=True)
    sample = sample_segments(strong_part(problem, _N_DIRECTIONS))
    if whole_cortex:
        spectrum = problem.gain**2, _power(problem)
        states, ridges = cortex_states(*spectrum), CORTEX_RIDGES
        source_l2 = source_ridge(*spectrum, alone=too_few_samples(*problem.shape, order))
        sample = with_source_ridge(sample, source_l2)
    else:
        states = NODE_FACTORS * evidence_state(problem)
        ridges = NODE_RIDGES if problem.n_states <= FEW_STATES else MANY_NODE_RIDGES
    folds = draw_folds(sample.n_times, min(_N_FOLDS, sample.n_times), rng)
    n_scored = max(_FEWEST_FOLDS, -(-_ENOUGH_HELD_OUT * len(folds) // sample.data.size))
    grid = {"state": states, "coef_l2": ridges * sample.n_epochs * sample.n_times}
    options = {"solver": "ssals", "max_iter": _MAX_ITER, "tol": _TOL}
    cv, _ = search_grid(sample, grid, folds[:n_scored], n_jobs, is_bounded=True, **options)
    errors = cv.fold_errors
    grid["coef_l2"] = ridges * data[:, 0].size
    if whole_cortex:
        return CrossValidation(grid | {"source_l2": np.array([source_l2])}, errors[..., np.newaxis])
    return CrossValidation(grid, errors)


def with_source_ridge(problem: Problem, ridge: float) -> Problem:
    """Fold ``source_l2`` into the data and the gain, so that it acts only on observed samples.

    On held-out samples it would pull the imputed sources to zero, and the score would then favour
    whatever ``state`` best resists that.
    """
    gain = np.sqrt(problem.gain**2 + ridge)
    return replace(problem, gain=gain, data=problem.data * (problem.gain / gain))


def evidence_state(problem: Problem) -> float:
    """Return λ0: the ``state`` that makes data of unit noise most likely when nothing is lagged."""
    return most_likely_state(problem.gain**2, _power(problem))


def _power(problem: Problem) -> np.ndarray:
    total = np.einsum("etr,etr->r", problem.data, problem.data)
    return total / (problem.n_epochs * problem.n_times)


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
    n_cuts = -(-problem.n_times // max(_MAX_LENGTH, 10 * problem.order))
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
