"""Fit a penalised linear state-space model to arrays."""

from ._cost import check_solve_memory as check_solve_memory
from ._cost import solve_bytes as solve_bytes
from ._fit import ConvergenceWarning, Covariances, Fit
from ._iterate import BreakdownError as BreakdownError
from ._iterate import iterate as iterate
from ._iterate import stopping_rule as stopping_rule
from ._moments import lagged_moments as lagged_moments
from ._moments import solve_normal as solve_normal
from ._penalties import PENALTY_NAMES as PENALTY_NAMES
from ._penalties import Penalties, naive_penalties
from ._penalties import has_l1 as has_l1
from ._problem import FEW_STATES as FEW_STATES
from ._problem import Problem as Problem
from ._problem import check_arrays as check_arrays
from ._problem import reduce_problem as reduce_problem
from ._solve import SOLVERS as SOLVERS
from ._solve import check_solver as check_solver
from ._solve import check_stopping as check_stopping
from ._solve import solve
from ._states import estimate_states

# The names that are imported as themselves serve the searches and the checks of a fit's options.
__all__ = [
    "ConvergenceWarning",
    "Covariances",
    "Fit",
    "Penalties",
    "estimate_states",
    "naive_penalties",
    "solve",
]
