"""The connectivity result, its spectral measures and export."""

from ..links import Links
from ._diagnostics import Diagnostics
from ._lagged import LaggedConnectivity

__all__ = ["Diagnostics", "LaggedConnectivity", "Links"]
