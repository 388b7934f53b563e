"""The work on a connectivity result, and all that other parts may read of its private fields."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.warn import warn
from ..head import Cortex
from ..links import Links, NodeSeries, find_links, recurring
from ..priors import ScalpMaps, judge_responses
from ._dynamics import Dynamics
from ._nodes import patch_moments

if TYPE_CHECKING:
    from ._lagged import LaggedConnectivity


def cortex_of(conn: "LaggedConnectivity") -> Cortex:
    """Return the geometry of the sources."""
    return conn._cortex


def dynamics_of(conn: "LaggedConnectivity") -> Dynamics:
    """Return the fitted states and their coefficients."""
    return conn._dynamics


def scalp_maps_of(conn: "LaggedConnectivity") -> ScalpMaps | None:
    """Return the nodes' scalp maps and spectra, if the fit kept them."""
    return conn._nodes.maps


def series_to_test(conn: "LaggedConnectivity") -> NodeSeries:
    """Return the unmixed series of the nodes, or say why their links cannot be tested."""
    if not isinstance(conn._observations, NodeSeries):
        raise ValueError(
            f"Links cannot be tested under the {conn.prior} prior, whose coefficients have no "
            "p-values. For tested links among all regions, call make_connectome(inst, "
            'forward). For links among a few sources, fit with prior="focal", or with '
            "prior=[mne.Label, ...]."
        )
    if conn.is_evoked:
        raise ValueError(
            "Links cannot be tested on a fit to an Evoked, since averaging removes the "
            "variation between trials that the tests use. Fit the Epochs instead."
        )
    if conn._nodes.kind != "patches":
        raise ValueError(
            "Only the fitted patches can be tested: the nodes from by_label and pick_salient "
            "are mixtures or copies of them. Call find_links on the original result (see "
            "with_names for anatomical names), or fit with prior=[mne.Label, ...]."
        )
    return conn._observations


def tested_links(
    conn: "LaggedConnectivity",
    alpha: float,
    min_effect: float | None,
    n_jobs: int | None,
    **options: Any,
) -> Links:
    """Test the links in the whole recording, and then in each half."""
    series, moments = series_to_test(conn), conn.signs * patch_moments(conn._dynamics.kernel)
    options |= {"alpha": alpha, "min_effect": min_effect, "n_jobs": n_jobs}
    links = find_links(series, conn.order, conn.names, moments, **options)
    stable = recurring(links, conn._halves, conn.order)
    return replace(links, regions=conn.regions, mni=conn.mni, stable=stable)


def with_series(conn: "LaggedConnectivity", series: NodeSeries) -> "LaggedConnectivity":
    """Return the result with other series to test."""
    return replace(conn, _observations=series)


def without_halves(conn: "LaggedConnectivity") -> "LaggedConnectivity":
    """Return the result without what stability needs, which spares testing the halves."""
    return replace(conn, _halves=())


def responding(conn: "LaggedConnectivity") -> np.ndarray:
    """Return what the search found of responses, or else test the nodes' time courses."""
    if conn._nodes.has_response is not None:
        return conn._nodes.has_response.copy()
    if conn.is_evoked or not conn.names:
        return np.ones(len(conn.names), bool)
    codes = conn._observations.codes if isinstance(conn._observations, NodeSeries) else None
    readout = conn._projection.readout
    return judge_responses(conn._dynamics.states, conn.sfreq, codes, None, readout).of_nodes


def of_condition(conn: "LaggedConnectivity", name: str) -> "LaggedConnectivity":
    """Keep one condition's epochs, in the whole and in each half."""
    series = series_to_test(conn)
    epochs = series.epochs_named(name)
    picked = series.pick_epochs(epochs)
    halves = tuple(
        replace(half, series=half.series.pick_epochs(kept))
        for half in conn._halves
        for kept in [np.isin(np.asarray(half.series.codes), np.asarray(picked.codes))]
    )
    dynamics = replace(conn._dynamics, states=conn._dynamics.states[epochs])
    return replace(conn, _dynamics=dynamics, _observations=picked, _halves=halves, _condition=name)


def warn_if_pooled(conn: "LaggedConnectivity") -> None:
    """Warn that a condition's coefficients are those of all epochs."""
    if conn._condition is not None:
        warn(
            "These are the pooled coefficients of all conditions, so the result is the same "
            f"for {conn._condition!r} as for any other. To contrast conditions, use "
            f"compare_links, or fit epochs[{conn._condition!r}] alone."
        )
