"""Read saved models and connectivity."""

import os
from typing import cast

from ._model import MPSS
from ._storage import read_file
from .connectivity import Dynamics, LaggedConnectivity, Nodes
from .cortex import Cortex
from .links import NodeSeries
from .prepare import Whitening
from .selection import CrossValidation
from .solvers import Covariances, Penalties

# The names and fields of these classes are the file format: a change needs a new version.
_STORED_TYPES = (
    MPSS,
    LaggedConnectivity,
    Dynamics,
    Nodes,
    NodeSeries,
    Cortex,
    Whitening,
    CrossValidation,
    Penalties,
    Covariances,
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
    content = read_file(fname, _STORED_TYPES)
    if not isinstance(content, MPSS):
        raise ValueError(
            f"{fname} holds connectivity, not a model. Read it with read_lagged_connectivity."
        )
    return content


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
    content = read_file(fname, _STORED_TYPES)
    return content.connectivity if isinstance(content, MPSS) else cast(LaggedConnectivity, content)
