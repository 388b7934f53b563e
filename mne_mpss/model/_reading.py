"""Read saved models, connectivity, connectomes and timelines."""

import os
from typing import Any

from .._utils.storage import read_file
from ..connectome._clean import Cleaning
from ..connectome._connectome import Connectome
from ..connectome._regions import Regions
from ..connectome._signals import Signals
from ..connectome._timeline import Timeline
from ..connectome._windows import Windows
from ..focal._found import ScalpMaps
from ..head._cortex import Cortex
from ..node_links._series import Half, NodeSeries
from ..prepare._history import History
from ..prepare._whitening import Whitening
from ..priors._variances import Dictionary
from ..selection._cross_validate import CrossValidation
from ..solvers._fit import Covariances, Penalties
from ._arrows import Ongoing, Refit
from ._connectivity import LaggedConnectivity
from ._dynamics import Dynamics
from ._model import MPSS
from ._nodes import Nodes

# The names and fields of these classes are the file format: a change needs a new version.
_STORED_TYPES = (
    MPSS,
    LaggedConnectivity,
    Dynamics,
    Nodes,
    NodeSeries,
    Half,
    ScalpMaps,
    Cortex,
    Whitening,
    CrossValidation,
    Penalties,
    Covariances,
    Connectome,
    Regions,
    Signals,
    Timeline,
    Windows,
    Cleaning,
    History,
    Ongoing,
    Refit,
    Dictionary,
)


def read_mpss(fname: str | os.PathLike[str]) -> MPSS:
    """Read a model that :meth:`MPSS.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    model : MPSS
        The model, with its connectivity.
    """
    return _read(fname, MPSS)


def read_lagged_connectivity(fname: str | os.PathLike[str]) -> LaggedConnectivity:
    """Read connectivity that :meth:`LaggedConnectivity.save` wrote, or that of a saved model.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    conn : LaggedConnectivity
        The connectivity.
    """
    content = _read(fname, LaggedConnectivity, MPSS)
    return content.connectivity if isinstance(content, MPSS) else content


def read_connectome(fname: str | os.PathLike[str]) -> Connectome:
    """Read a connectome that :meth:`Connectome.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    net : Connectome
        The connectome.
    """
    return _read(fname, Connectome)


def read_timeline(fname: str | os.PathLike[str]) -> Timeline:
    """Read a timeline that :meth:`Timeline.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    timeline : Timeline
        The timeline.
    """
    return _read(fname, Timeline)


def read_measured(
    fname: str | os.PathLike[str],
) -> Connectome | Timeline | MPSS | LaggedConnectivity:
    """Read whichever saved result a test over people can take."""
    return _read(fname, Connectome, Timeline, MPSS, LaggedConnectivity)


def _read(fname: str | os.PathLike[str], *wanted: type) -> Any:
    content = read_file(fname, _STORED_TYPES)
    if isinstance(content, wanted):
        return content
    kinds: dict[type, tuple[str, str]] = {
        MPSS: ("a model", "read_mpss"),
        LaggedConnectivity: ("connectivity", "read_lagged_connectivity"),
        Connectome: ("a connectome", "read_connectome"),
        Timeline: ("a timeline", "read_timeline"),
    }
    held, reader = kinds[type(content)]
    raise ValueError(f"{fname} holds {held}, not {kinds[wanted[0]][0]}. Read it with {reader}.")
