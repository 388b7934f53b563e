"""The link test for short windows: a state-space model with the noise as measured."""

from ._noisy import NoisySeries
from ._silence import active_nodes
from ._test import MIN_EFFECT, ratio_evidence

__all__ = ["MIN_EFFECT", "NoisySeries", "active_nodes", "ratio_evidence"]
