"""The connectivity result, its link tests, spectral measures and export."""

from ._diagnostics import Diagnostics
from ._lagged import LaggedConnectivity
from .links import Links

__all__ = ["Diagnostics", "LaggedConnectivity", "Links"]
