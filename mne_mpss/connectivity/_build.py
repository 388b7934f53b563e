"""Turn fitted states and coefficients into the connectivity result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..links import Half, NodeSeries
from ..prepare import Recording
from ..priors import FEWEST_TO_JUDGE, Basis, judge_responses, scalp_maps, unmix
from ._diagnostics import leading_components
from ._dynamics import Dynamics, source_maps
from ._lagged import LaggedConnectivity
from ._nodes import N_SALIENT, Nodes, envelope, patch_nodes, salient_nodes

_RESPONSE_LEVEL = 0.25  # of the whitened mean's highest power


def build_connectivity(
    basis: Basis,
    parts: Sequence[Recording],
    fits: Sequence[tuple[np.ndarray, np.ndarray]],
    halves: tuple[Half, ...] = (),
) -> list[LaggedConnectivity]:
    """Map each fit's coefficients and states to the cortex, in A·m.

    The ``parts`` are a whole recording, or windows of one, which then share their nodes.
    """
    kernel, dual = source_maps(basis.patterns, parts[0].source_scale)
    models = [
        Dynamics(kernel, dual, coef, states, part.times, part.sfreq)
        for (coef, states), part in zip(fits, parts, strict=True)
    ]
    response = None
    if len(parts) == 1 and _responds(parts[0], basis):
        power = envelope(parts[0].data.mean(axis=0), parts[0].sfreq).sum(axis=0)
        response = power >= _RESPONSE_LEVEL * power.max()
    nodes = _default_nodes(parts[0], basis, models, response)
    return [
        LaggedConnectivity(
            basis.kind,
            model,
            nodes,
            part.cortex,
            _observations(part, basis),
            part.is_evoked,
            halves,
            _response=response,
        )
        for part, model in zip(parts, models, strict=True)
    ]


def _responds(recording: Recording, basis: Basis) -> bool:
    """Tell whether the mean is a response. Epochs too few to test have one if around events."""
    data, gain = recording.data, recording.gain
    if recording.is_evoked or not recording.is_time_locked:
        return recording.is_evoked
    if len(data) < FEWEST_TO_JUDGE:
        return recording.has_baseline
    if basis.nodes is not None and basis.nodes.has_response is not None:
        return bool(basis.nodes.has_response.any())
    return judge_responses(data, recording.sfreq, recording.codes, gain, gain.T[:0]).anywhere


def _default_nodes(
    recording: Recording, basis: Basis, fits: list[Dynamics], response: np.ndarray | None
) -> Nodes:
    """Return the patches, or the dipoles that are salient over fits of equal length."""
    if (found := basis.nodes) is not None:
        nodes = patch_nodes(fits[0].kernel, recording.cortex, basis.names)
        return replace(
            nodes,
            fit=found.fit,
            has_response=found.has_response,
            n_left_out=len(found.left_out or ()),
            maps=scalp_maps(recording, found),
        )
    moments = np.mean([fit.state_moments() for fit in fits], axis=0)
    return salient_nodes(fits[0], moments, recording.cortex, N_SALIENT, basis.kind, response)


def _observations(recording: Recording, basis: Basis) -> NodeSeries | np.ndarray:
    """Return the unsmoothed series that link tests and diagnostics need."""
    return (
        leading_components(recording.data) if basis.nodes is None else unmix(recording, basis.nodes)
    )
