"""Hand coefficients to mne-connectivity."""

from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import import_extra

if TYPE_CHECKING:
    from mne_connectivity import Connectivity, TemporalConnectivity


def to_mne_connectivity(
    coef: np.ndarray, names: list[str], n_epochs: int
) -> "Connectivity | TemporalConnectivity":
    """Lay out (target, source, lag) coefficients as ``vector_auto_regression`` does."""
    n_nodes, _, order = coef.shape
    if n_nodes == 0:
        raise ValueError("There are no nodes to export, and mne-connectivity needs at least one.")
    module = import_extra("mne_connectivity", "The export", "mne-connectivity")
    data = coef.reshape(n_nodes**2, order).copy()
    shared = {"n_nodes": n_nodes, "names": list(names), "n_epochs_used": n_epochs, "lags": order}
    if order == 1:
        return module.Connectivity(data[:, 0], method="VAR(1)", **shared)
    return module.TemporalConnectivity(data, times=list(range(order)), method="VAR(p)", **shared)
