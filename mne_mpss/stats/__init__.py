"""Linear models and permutation tests. Arrays only."""

from ._linear import Estimate, can_estimate, estimate
from ._network import component_masses
from ._permutation import linear_test, paired_test, t_statistic, unpaired_test

__all__ = [
    "Estimate",
    "can_estimate",
    "component_masses",
    "estimate",
    "linear_test",
    "paired_test",
    "t_statistic",
    "unpaired_test",
]
