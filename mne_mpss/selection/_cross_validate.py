"""K-fold cross-validation on imputed samples."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from mne.utils import ProgressBar, use_log_level
from numpy.typing import ArrayLike

from .._utils.checks import check_count
from .._utils.parallel import on_one_thread, parallel_map, thread_map
from .._utils.warn import warn
from ..solvers import (
    BreakdownError,
    ConvergenceWarning,
    Problem,
    check_arrays,
    check_solve_memory,
    check_solver,
    check_stopping,
    has_l1,
    iterate,
    reduce_problem,
    stopping_rule,
)
from ._grid import check_grid, edges_reached, strongest, visits
from ._result import CrossValidation, penalties_at

# Ranking penalties takes less precision than reporting a fit.
_SEARCH_TOL = 1e-6
# Samples x states x grid points above which the search shows a progress bar.
_LONG_SEARCH = 1e6


def cross_validate(
    y: ArrayLike,
    gain: ArrayLike,
    order: int,
    grid: Mapping[str, ArrayLike],
    *,
    n_folds: int = 5,
    solver: str = "ssals",
    max_iter: int | None = None,
    tol: float | None = None,
    n_jobs: int | None = None,
    rng: int | np.random.Generator | None = 0,
    verbose: bool | str | int | None = None,
) -> CrossValidation:
    """Choose penalties by how well a fit predicts samples that it did not see.

    Each run of ``n_folds`` adjacent samples gives one, at random, to each fold, and all epochs
    share the folds. A fit without a fold imputes the sources there, and so predicts its data.

    Parameters
    ----------
    y : array, shape (epoch, sensor, time) or (sensor, time)
        The data.
    gain : array, shape (sensor, source)
        The mixing matrix.
    order : int
        The number of lags.
    grid : dict
        The values to try for each field of :class:`~mne_mpss.Penalties`, such as
        ``{"state": [0.1, 1, 10], "coef_l2": [1, 10, 100]}``. Every combination is fitted,
        starting from a neighbour's fit. ``"state"`` is required, one value holds a penalty fixed,
        and those left out are zero.
    n_folds : int
        The number of folds.
    solver : {"ssals", "hgdals", "ssgd", "backprop"}
        As in :func:`~mne_mpss.solve`.
    max_iter : int | None
        As in :func:`~mne_mpss.solve`, for each fit.
    tol : float | None
        As in :func:`~mne_mpss.solve`, but None is never below 1e-6.
    n_jobs : int | None
        How many folds joblib runs at once. It does not affect the result.
    rng : int | numpy.random.Generator | None
        The seed of the folds.
    verbose : bool | str | int | None
        MNE's logging level. A long search shows a progress bar at ``"info"``.

    Returns
    -------
    cv : CrossValidation
        With ``best``, ``errors`` and ``plot()``.

    Warns
    -----
    RuntimeWarning
        If the best point is on an edge of the grid (other than a penalty of zero), or its fits
        did not converge.
    """
    checked = check_grid(grid)
    data, gain, mask = check_arrays(y, gain, order)
    check_solver(solver, strongest(checked), gain.shape[1])
    if solver == "em":
        raise ValueError(
            "solver='em' maximises the likelihood and has no penalties to choose. Pass it a "
            "single Penalties as its starting point, or search with solver='ssals'."
        )
    check_stopping(max_iter, tol)
    folds = draw_folds(len(mask), n_folds, rng)
    rotate = not has_l1(strongest(checked))
    check_solve_memory(
        (len(data), len(mask), min(gain.shape) if rotate else gain.shape[1]),
        order,
        n_held_out=len(mask) // n_folds,
        n_at_once=min(effective_n_jobs(n_jobs), n_folds),
    )
    problem = reduce_problem(data, gain, mask, order, rotate=rotate)
    max_iter, fit_tol = stopping_rule(solver, problem.n_states, max_iter, tol)
    fit_tol = max(fit_tol, _SEARCH_TOL) if tol is None else fit_tol
    with nullcontext() if verbose is None else use_log_level(verbose):
        cv, converged = search_grid(
            problem, checked, folds, n_jobs, solver=solver, max_iter=max_iter, tol=fit_tol
        )
    if edges := edges_reached(cv):
        message = f"The best point is on an edge of the grid: {'; '.join(edges)}. Extend the grid."
        warn(message)
    if fit_tol and not converged:
        message = (
            f"At the best point, some folds did not converge to tol={fit_tol:g} in {max_iter} "
            "iterations. Raise max_iter or tol, or search larger values of coef_l2."
        )
        warn(message, ConvergenceWarning)
    return cv


def draw_folds(n_times: int, n_folds: int, rng: int | np.random.Generator | None) -> np.ndarray:
    """Return a (fold, time) mask of the held-out samples."""
    if check_count("n_folds", n_folds, 2) > n_times:
        raise ValueError(f"n_folds={n_folds} exceeds the {n_times} samples of an epoch. Lower it.")
    runs = np.tile(np.arange(n_folds), (-(-n_times // n_folds), 1))
    fold_of = np.random.default_rng(rng).permuted(runs, axis=1).ravel()[:n_times]
    return fold_of == np.arange(n_folds)[:, None]


def search_grid(
    problem: Problem,
    grid: dict[str, np.ndarray],
    folds: np.ndarray,
    n_jobs: int | None,
    *,
    is_bounded: bool = False,
    **options: Any,
) -> tuple[CrossValidation, bool]:
    """Score every point on every fold, and tell whether the best point's fits converged.

    The folds of a search that ``is_bounded`` need little memory, and so share BLAS's threads.
    """
    if not strongest(grid).source_l1:
        problem = problem.compressed()
    score = partial(_score_fold, problem, grid, options)
    scores = parallel_map(score, folds, n_jobs)
    if is_bounded and n_jobs is None and effective_n_jobs(None) == 1:
        scores = iter(thread_map(partial(on_one_thread, score), list(folds)))
    elif problem.data.size * len(visits(grid)) > _LONG_SEARCH:
        scores = iter(ProgressBar(scores, max_value=len(folds), mesg="Cross-validating"))
    errors, converged = map(np.array, zip(*scores, strict=True))
    cv = CrossValidation(grid, errors)
    if not np.isfinite(cv.errors).any():
        raise ValueError(
            "The fit broke down numerically at every point of the grid. Try larger values of "
            "state and coef_l2."
        )
    return cv, all(fold[cv.best_index] for fold in converged)


def _score_fold(
    problem: Problem, grid: dict[str, np.ndarray], options: dict[str, Any], held_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    problem = replace(problem, observed=~held_out)
    n_values = held_out.sum() * problem.n_epochs * problem.n_sensors
    shape = tuple(len(values) for values in grid.values())
    errors, converged = np.full(shape, np.inf), np.zeros(shape, bool)
    fitted: dict[tuple[int, ...] | None, np.ndarray] = {}
    plan = visits(grid)
    last_heir = {neighbour: point for point, neighbour in plan}
    for point, neighbour in plan:
        start = fitted.get(neighbour, problem.zero_coef())
        if last_heir[neighbour] == point:
            fitted.pop(neighbour, None)
        try:
            run = iterate(problem, penalties_at(grid, point), start=start, **options)
        except BreakdownError:
            continue
        errors[point] = (problem.misfit(run.last.states) + problem.outside) @ held_out / n_values
        converged[point] = run.converged
        if run.converged and point in last_heir:
            fitted[point] = run.last.coef
    return errors, converged
