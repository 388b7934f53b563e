"""Run any solver until it stops."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np

from .._utils.parallel import one_blas_thread
from ._accelerate import BREAKDOWNS
from ._backprop import backprop
from ._blocks import THREADED_STATES
from ._em import em
from ._hgdals import hgdals
from ._penalties import Penalties
from ._problem import FEW_STATES, Problem
from ._ssals import ssals
from ._ssgd import ssgd
from ._steps import Iterate

Callback = Callable[[int, float, float], object]
_Solver = Callable[[Problem, Penalties, np.ndarray, float], Iterator[Iterate]]

ITERATIONS: dict[str, _Solver] = {
    "ssals": ssals,
    "hgdals": hgdals,
    "ssgd": ssgd,
    "backprop": backprop,
    "em": em,
}
GRADIENT_SOLVERS = ("ssgd", "backprop")
_MANY_STATES = 128


class BreakdownError(ValueError):
    """A fit ran out of numerical range or precision."""


@dataclass(frozen=True, eq=False)
class Run:
    """A finished iteration: its last iterate, its objectives, and whether it reached ``tol``."""

    last: Iterate
    objective: np.ndarray
    converged: bool


def stopping_rule(
    solver: str, n_states: int, max_iter: int | None, tol: float | None
) -> tuple[int, float]:
    """Fill in the defaults of ``max_iter`` and ``tol``."""
    if max_iter is None:
        max_iter = 2000
        if solver in GRADIENT_SOLVERS and n_states <= FEW_STATES:
            max_iter = 50_000
    if tol is None and n_states <= FEW_STATES:
        tol = 1e-7 if solver == "em" else 1e-9
    elif tol is None:
        tol = 1e-4 if n_states <= _MANY_STATES else 3e-4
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
        for last in ITERATIONS[solver](problem, penalties, start, tol):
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
    threads = one_blas_thread() if problem.n_states < THREADED_STATES else nullcontext()
    try:
        with threads, np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except BREAKDOWNS as error:
        raise BreakdownError(
            f"The fit broke down numerically ({error}). The penalties are too weak, or out of "
            "scale with the data and gain: raise coef_l2, and bring state nearer to the gain's "
            f"squared singular values, the largest of which is {problem.strength:.3g}."
        ) from error
