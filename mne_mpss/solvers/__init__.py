"""Fit a penalised linear state-space model to arrays."""

from ._fit import ConvergenceWarning, Covariances, Fit
from ._penalties import Penalties, naive_penalties
from ._solve import solve
from ._states import estimate_states

__all__ = [
    "ConvergenceWarning",
    "Covariances",
    "Fit",
    "Penalties",
    "estimate_states",
    "naive_penalties",
    "solve",
]
