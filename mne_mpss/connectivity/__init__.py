"""The connectivity result, its spectral measures and export."""

from ..links import Links
from ._build import build_connectivity as build_connectivity
from ._diagnostics import Diagnostics
from ._dynamics import Dynamics as Dynamics
from ._lagged import LaggedConnectivity
from ._nodes import Nodes as Nodes
from ._operations import cortex_of as cortex_of
from ._operations import dynamics_of as dynamics_of
from ._operations import node_sizes, response_peaks, with_atlas
from ._operations import scalp_maps_of as scalp_maps_of
from ._operations import series_to_test as series_to_test
from ._operations import with_series as with_series
from ._operations import without_halves as without_halves

# The names that are imported as themselves serve the other parts of the package.
__all__ = [
    "Diagnostics",
    "LaggedConnectivity",
    "Links",
    "node_sizes",
    "response_peaks",
    "with_atlas",
]
