"""The link test for known noise and few lags: a state-space model with the noise as measured."""

from ._noisy import NoisySeries, active_nodes
from ._test import ratio_evidence

__all__ = ["NoisySeries", "active_nodes", "ratio_evidence"]
