"""The fit of a recording or of its windows, the fitted model, and its file."""

from ._any_series import find_links
from ._apply import apply_mpss, make_mpss, options_with_defaults
from ._model import MPSS, channel_types, explained
from ._options import FitOptions, check_n_jobs
from ._reading import read_connectome, read_lagged_connectivity, read_mpss
from ._window_links import SlidingLinks
from ._windows import SlidingConnectivity, sliding_connectivity

__all__ = [
    "MPSS",
    "FitOptions",
    "SlidingConnectivity",
    "SlidingLinks",
    "apply_mpss",
    "channel_types",
    "check_n_jobs",
    "explained",
    "find_links",
    "make_mpss",
    "options_with_defaults",
    "read_connectome",
    "read_lagged_connectivity",
    "read_mpss",
    "sliding_connectivity",
]
