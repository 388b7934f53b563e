"""The work on a connectivity result, and all that other parts may read of its private fields."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..head import AnyLabel, Cortex, with_anatomy
from ..links import Links, NodeSeries, find_links, recurring
from ..priors import ScalpMaps, judge_responses
from ._dynamics import Dynamics
from ._nodes import find_peaks, patch_moments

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


def response_peaks(conn: "LaggedConnectivity") -> tuple[np.ndarray, np.ndarray] | None:
    """Return the sample and the signed moment of each node's peak, if there is a response."""
    if conn._response is None or not conn.names:
        return None
    mean = conn._projection.readout @ conn._dynamics.states.mean(axis=0)
    peaks = find_peaks(mean, conn.sfreq, conn._response)
    return peaks, mean[np.arange(len(mean)), peaks]


def node_sizes(conn: "LaggedConnectivity") -> np.ndarray:
    """Return what ranks the nodes: for salient dipoles their order, else their peak or RMS."""
    if conn._nodes.kind == "dipoles":
        return -np.arange(len(conn.names))
    if (peaks := response_peaks(conn)) is not None:
        return np.abs(peaks[1])
    return np.sqrt(np.square(conn.time_courses).mean(axis=(0, 2)))


def with_atlas(
    conn: "LaggedConnectivity", labels: Sequence[AnyLabel], subjects_dir: Path | None
) -> "LaggedConnectivity":
    """Return the result with the regions of another atlas."""
    return replace(conn, _cortex=with_anatomy(conn._cortex, labels, subjects_dir))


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


def check_not_pooled(conn: "LaggedConnectivity") -> None:
    """Refuse to pass off the coefficients of all epochs as those of one condition."""
    if conn._condition is not None:
        raise ValueError(
            "The coefficients are pooled over all conditions, so the result would be the same "
            f"for {conn._condition!r} as for any other. To contrast conditions, use "
            f"compare_links, or fit epochs[{conn._condition!r}] alone."
        )
