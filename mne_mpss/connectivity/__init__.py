"""The connectivity result, its spectral measures and export."""

from ..links import Links
from ._build import build_connectivity as build_connectivity
from ._diagnostics import Diagnostics
from ._dynamics import Dynamics as Dynamics
from ._lagged import LaggedConnectivity
from ._nodes import Nodes as Nodes

# The names that are imported as themselves serve the fit and the reading of files.
__all__ = ["Diagnostics", "LaggedConnectivity", "Links"]
