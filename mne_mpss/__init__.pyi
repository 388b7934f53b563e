from . import bids, datasets, io, metrics, report, simulation, study, viz
from .connectivity import Diagnostics, LaggedConnectivity, Links
from .connectome import Connectome, ConnectomeEffect, ConnectomeLinks, make_connectome
from .head import make_forward
from .links import LinkDifferences
from .model import (
    MPSS,
    SlidingConnectivity,
    SlidingLinks,
    apply_mpss,
    find_links,
    make_mpss,
    read_connectome,
    read_lagged_connectivity,
    read_mpss,
    sliding_connectivity,
)
from .prepare import History
from .selection import CrossValidation, cross_validate, select_order
from .solvers import ConvergenceWarning, Fit, Penalties, naive_penalties, solve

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
