"""Turn fitted states and coefficients into the connectivity result."""

from dataclasses import replace

import numpy as np

from ..nodes import unmix
from ..prepare import Recording
from ..priors._basis import Basis
from ._dynamics import Dynamics
from ._lagged import LaggedConnectivity
from ._nodes import N_SALIENT, Nodes, patch_nodes, salient_nodes
from ._whiteness import leading_components


def default_nodes(recording: Recording, basis: Basis, fits: list[Dynamics]) -> Nodes:
    """Return the patches, or the dipoles that are salient over fits of equal length."""
    if (found := basis.nodes) is not None:
        nodes = patch_nodes(fits[0].kernel, recording.cortex, basis.names)
        return replace(
            nodes, fit=found.fit, has_response=found.has_response, n_left_out=found.n_left_out
        )
    moments = np.mean([fit.state_moments() for fit in fits], axis=0)
    return salient_nodes(fits[0], moments, recording.cortex, N_SALIENT)


def build_connectivity(
    recording: Recording, basis: Basis, dynamics: Dynamics, nodes: Nodes
) -> LaggedConnectivity:
    """Join a fit with the unsmoothed series that link tests and diagnostics need."""
    observations = (
        leading_components(recording.data) if basis.nodes is None else unmix(recording, basis.nodes)
    )
    return LaggedConnectivity(
        basis.kind, dynamics, nodes, recording.cortex, observations, recording.is_evoked
    )
