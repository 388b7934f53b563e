from . import bids, datasets, io, metrics, report, simulation, study, viz
from ._any_series import find_links
from ._apply import apply_mpss, make_mpss
from ._model import MPSS
from ._reading import read_connectome, read_lagged_connectivity, read_mpss
from ._window_links import SlidingLinks
from ._windows import SlidingConnectivity, sliding_connectivity
from .connectivity import Diagnostics, LaggedConnectivity, Links
from .connectome import Connectome, ConnectomeEffect, ConnectomeLinks, make_connectome
from .links import LinkDifferences
from .prepare import History
from .selection import CrossValidation, cross_validate, select_order
from .solvers import ConvergenceWarning, Fit, Penalties, naive_penalties, solve
from .template import make_forward

__version__: str
__all__ = [
    "MPSS",
    "Connectome",
    "ConnectomeEffect",
    "ConnectomeLinks",
    "ConvergenceWarning",
    "CrossValidation",
    "Diagnostics",
    "Fit",
    "History",
    "LaggedConnectivity",
    "LinkDifferences",
    "Links",
    "Penalties",
    "SlidingConnectivity",
    "SlidingLinks",
    "apply_mpss",
    "bids",
    "cross_validate",
    "datasets",
    "find_links",
    "io",
    "make_connectome",
    "make_forward",
    "make_mpss",
    "metrics",
    "naive_penalties",
    "read_connectome",
    "read_lagged_connectivity",
    "read_mpss",
    "report",
    "select_order",
    "simulation",
    "sliding_connectivity",
    "solve",
    "study",
    "viz",
]
