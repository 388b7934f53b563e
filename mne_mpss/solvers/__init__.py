"""Fit a penalised linear state-space model to arrays."""

from ._fit import Covariances
from ._solve import estimate_states

__all__ = ["Covariances", "estimate_states"]
