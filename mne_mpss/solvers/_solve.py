"""The array layer's front door: check, reduce, iterate, stop."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_count, check_number, check_option
from .._parallel import one_blas_thread
from ._cost import check_solve_memory
from ._fit import ConvergenceWarning, Fit
from ._penalties import Penalties, check_penalties, has_l1
from ._problem import Problem, check_arrays, reduce_problem, split_lags
from ._ssals import ssals
from ._steps import Iterate, best_states

Callback = Callable[[int, float, float], object]

_ITERATIONS = {"ssals": ssals, "hgdals": ssals, "ssgd": ssals, "backprop": ssals, "em": ssals}
SOLVERS = tuple(_ITERATIONS)
MAX_UNREDUCED_SOURCES = 200
# Below this many states a second BLAS thread costs more than it gives.
_THREADED_STATES = 64


@dataclass(frozen=True, eq=False)
class Run:
    """A finished iteration: its last iterate, its objectives, and whether it reached ``tol``."""

    last: Iterate
    objective: np.ndarray
    converged: bool


def solve(
    y: ArrayLike,
    gain: ArrayLike,
    order: int,
    penalties: Penalties,
    *,
    solver: str = "ssals",
    observed: ArrayLike | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    callback: Callback | None = None,
) -> Fit:
    """Fit sources and their lagged coefficients together.

    The model is ``y[t] = gain @ x[t] + noise``, where ``x[t]`` is the sum over lags of
    ``coef[:, :, p] @ x[t - p - 1]`` plus an innovation. It has no intercept, and the data are
    neither whitened nor rescaled. The coefficients start at zero.

    Parameters
    ----------
    y : array, shape (epoch, sensor, time) or (sensor, time)
        The data. All epochs share the coefficients.
    gain : array, shape (sensor, source)
        The mixing matrix, of any shape and rank.
    order : int
        The number of lags.
    penalties : Penalties
        The weights of the objective.
    solver : {"ssals", "hgdals", "ssgd", "backprop", "em"}
        Alternating least squares, which is the fastest; its hybrid with gradient steps; gradient
        descent; or backpropagation. These four minimise the same objective. ``"em"`` maximises
        the Gaussian likelihood instead, and uses ``penalties`` only for its starting point.
    observed : array of bool, shape (time,) | None
        False where a sample is held out of all epochs. Its value is ignored, and may be NaN.
    max_iter : int | None
        The most iterations. None is 1,000, or 50,000 for ``"ssgd"`` and ``"backprop"``.
    tol : float | None
        Stop when an iteration lowers the objective by less than this share of it (leaving aside
        the residual that no source can explain). None is 1e-9 for up to 24 states, and 1e-5
        beyond. Zero runs exactly ``max_iter`` iterations, without acceleration.
    callback : callable | None
        Called after each iteration with its number (from 1), the objective, and the measure
        that ``tol`` bounds.

    Returns
    -------
    fit : Fit
        With ``x``, ``coef``, ``objective``, ``n_iter`` and ``converged``.

    Warns
    -----
    ConvergenceWarning
        If a positive ``tol`` is not reached.
    """
    check_penalties(penalties)
    data, gain, mask = check_arrays(y, gain, order, observed)
    check_solver(solver, penalties, gain.shape[1])
    rotate = not has_l1(penalties) and solver != "em"
    n_states = min(gain.shape) if rotate else gain.shape[1]
    check_stopping(max_iter, tol)
    check_solve_memory((len(data), len(mask), n_states), order, n_held_out=int(np.sum(~mask)))
    problem = reduce_problem(data, gain, mask, order, rotate=rotate)
    max_iter, tol = stopping_rule(solver, problem.n_states, max_iter, tol)

    smaller = problem.compressed() if tol and not penalties.source_l1 else problem
    run = iterate(smaller, penalties, solver, problem.zero_coef(), max_iter, tol, callback)
    last = run.last
    if smaller is not problem:
        with guarded(problem):
            last = replace(last, states=best_states(problem, last.coef, penalties))
    if tol and not run.converged:
        _warn_unconverged(run, solver, tol)
    states = last.states.transpose(0, 2, 1)
    return Fit(
        states=states if np.ndim(y) == 3 else states[0],
        state_coef=split_lags(last.coef),
        basis=problem.basis,
        objective=run.objective,
        converged=run.converged,
        penalties=penalties,
        solver=solver,
    )


def check_solver(solver: str, penalties: Penalties | None, n_sources: int) -> None:
    """Refuse a solver that is unknown, or that cannot handle these penalties or sources."""
    check_option("solver", solver, SOLVERS)
    is_sparse = isinstance(penalties, Penalties) and has_l1(penalties)
    if is_sparse and solver in ("backprop", "em"):
        raise ValueError(
            f"solver={solver!r} does not handle L1 penalties. Use 'ssals', 'hgdals' or 'ssgd', "
            "or set source_l1 and coef_l1 to zero."
        )
    if (is_sparse or solver == "em") and n_sources > MAX_UNREDUCED_SOURCES:
        what = "L1 penalties need" if is_sparse else "solver='em' needs"
        other = "source_l2 and coef_l2" if is_sparse else "solver='ssals'"
        raise ValueError(
            f"{what} a state for every source, which is possible for up to "
            f"{MAX_UNREDUCED_SOURCES} sources, not {n_sources}. Fit a few nodes, with "
            f"prior='focal' or a list of labels as the prior, or use {other}."
        )


def check_stopping(max_iter: int | None, tol: float | None) -> None:
    """Refuse a bad ``max_iter`` or ``tol``."""
    if max_iter is not None:
        check_count("max_iter", max_iter)
    if tol is not None:
        check_number("tol", tol, 0)


def stopping_rule(
    solver: str, n_states: int, max_iter: int | None, tol: float | None
) -> tuple[int, float]:
    """Fill in the defaults of ``max_iter`` and ``tol``."""
    if max_iter is None:
        max_iter = 50_000 if solver in ("ssgd", "backprop") else 1000
    if tol is None:
        tol = 1e-9 if n_states <= 24 else 1e-5
    return int(max_iter), float(tol)


def iterate(
    problem: Problem,
    penalties: Penalties,
    solver: str,
    start: np.ndarray,
    max_iter: int,
    tol: float,
    callback: Callback | None = None,
) -> Run:
    """Run a solver from the coefficients ``start`` until it converges, stalls or runs out."""
    objective = []
    with guarded(problem):
        for last in _ITERATIONS[solver](problem, penalties, start, tol):
            if not np.isfinite(last.objective):
                raise FloatingPointError("the objective is not finite")
            objective.append(last.objective)
            if callback is not None:
                callback(len(objective), last.objective, last.progress)
            if last.progress < tol or len(objective) == max_iter:
                break
    return Run(last, np.array(objective), bool(last.progress < tol))


@contextmanager
def guarded(problem: Problem) -> Iterator[None]:
    """Set the BLAS threads for a problem, and explain a numerical breakdown."""
    threads = one_blas_thread() if problem.n_states < _THREADED_STATES else nullcontext()
    try:
        with threads, np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise ValueError(
            f"The fit broke down numerically ({error}). The penalties are too weak, or out of "
            "scale with the data and gain: raise coef_l2, and bring state nearer to the gain's "
            f"squared singular values, whose mean is {np.trace(problem.gram) / problem.n_states:.3g}."
        ) from error


def _warn_unconverged(run: Run, solver: str, tol: float) -> None:
    cures = "Raise max_iter or tol; a larger coef_l2 also speeds convergence."
    if solver in ("ssgd", "backprop"):
        cures = "Raise max_iter or tol, or use solver='ssals', which needs far fewer iterations."
    elif solver == "em":
        cures = "Raise max_iter or tol, or lower the order or the number of sources."
    warnings.warn(
        f"solver={solver!r} did not converge in {len(run.objective)} iterations: the relative "
        f"decrease of the objective reached {run.last.progress:.2g}, and tol is {tol:g}. {cures}",
        ConvergenceWarning,
        stacklevel=3,
    )
