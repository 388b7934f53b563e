from . import bids, datasets, io, metrics, report, simulation, study, viz
from .connectome._connectome import Connectome, ConnectomeLinks
from .connectome._extract import extract_regions
from .connectome._make import make_connectome
from .connectome._make_timeline import make_timeline
from .connectome._test import ConnectomeEffect
from .connectome._timeline import Timeline
from .head._forward import make_forward
from .head._template import template_subjects_dir
from .model._any_series import find_links
from .model._apply import apply_mpss, make_mpss
from .model._arrows import RegionLinks
from .model._connectivity import LaggedConnectivity
from .model._diagnostics import Diagnostics
from .model._model import MPSS
from .model._reading import read_connectome, read_lagged_connectivity, read_mpss, read_timeline
from .model._windows import SlidingConnectivity, SlidingLinks, sliding_connectivity
from .node_links._compare import LinkDifferences
from .node_links._table import Links
from .prepare._history import History
from .selection._cross_validate import CrossValidation, cross_validate
from .selection._defaults import select_order
from .solvers._fit import ConvergenceWarning, Fit, Penalties, naive_penalties
from .solvers._solve import solve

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
    "RegionLinks",
    "SlidingConnectivity",
    "SlidingLinks",
    "Timeline",
    "apply_mpss",
    "bids",
    "cross_validate",
    "datasets",
    "extract_regions",
    "find_links",
    "io",
    "make_connectome",
    "make_forward",
    "make_mpss",
    "make_timeline",
    "metrics",
    "naive_penalties",
    "read_connectome",
    "read_lagged_connectivity",
    "read_mpss",
    "read_timeline",
    "report",
    "select_order",
    "simulation",
    "sliding_connectivity",
    "solve",
    "study",
    "template_subjects_dir",
    "viz",
]
