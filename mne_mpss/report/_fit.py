"""The report of a fit, and the check of its recording."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .. import viz
from ..connectome._test import ConnectomeEffect
from ..model._arrows import RegionLinks
from ..model._connectivity import (
    LaggedConnectivity,
    dynamics_of,
    links_or_reason,
    node_sizes,
    response_peaks,
    scalp_maps_of,
)
from ..model._model import MPSS
from ..node_links._compare import LinkDifferences
from ..node_links._table import Links
from ..prepare._history import History
from ..priors._basis import WHOLE_CORTEX
from ..viz._plot_3d import NO_OPENGL
from ..viz._style import milliseconds
from . import _fit_text as _trust
from ._fit_text import Differences, findings, fit_methods
from ._page import Chapter, Context, as_picture, bullets, methods_html, new_report, paragraphs


def add_recording(report: mne.Report, history: History, also: History | None = None) -> None:
    """Add the channels, their spectra and the choices. ``also`` is of a fit's connectome."""
    if also is not None:
        only = {name: f"{why}, in the connectome" for name, why in also.left_out.items()}
        history = replace(
            history,
            left_out=only | history.left_out,
            lost_positions=also.lost_positions | history.lost_positions,
            notes=list(dict.fromkeys([*also.notes, *history.notes])),
        )
    chapter = Chapter(report, "The recording", "recording")
    if history.frequencies is not None:
        chapter.picture(
            "Channels and spectra",
            viz.plot_recording(history, show=False),
            "After filtering, and under the average reference. A channel far above the others is "
            "noisy, and a spike at 50 or 60 Hz is the mains.",
        )
    chapter.html("Choices made for you", bullets(history.notes))


def make_report(
    model: MPSS,
    *,
    connectivity: LaggedConnectivity | None = None,
    links: Links | None = None,
    title: str = "MPSS fit",
    differences: Differences | None = None,
) -> mne.Report:
    """Write up a fit: what was found, its picture, how far to trust it, and the methods.

    The methods paragraph is written from ``model.history``. Add any cleaning of your own.

    Parameters
    ----------
    model : MPSS
        The result of ``make_mpss`` or ``read_mpss``.
    connectivity : LaggedConnectivity or None
        The result of ``model.connectivity.with_names``, to show anatomical names.
    links : Links or None
        The result of the connectivity's ``find_links``. By default the links are tested here.
        Where they cannot be tested, the report says why.
    title : str
        The report's title.
    differences : LinkDifferences or ConnectomeEffect or None
        The result of the connectivity's ``compare_links`` or ``compare``, to report as well.

    Returns
    -------
    mne.Report
        Add to it as you like, then write it with ``report.save("report.html")``.
    """
    if not isinstance(model, MPSS):
        raise TypeError(f"model must be the result of make_mpss, got {type(model).__name__}.")
    if connectivity is not None:
        model = _renamed(model, connectivity)
    checks: list[tuple[str, Any, Any, str]] = [
        ("links", links, Links, "find_links"),
        ("differences", differences, LinkDifferences, "compare_links"),
    ]
    if is_whole := model.prior in WHOLE_CORTEX:
        checks = [
            ("links", links, RegionLinks, "find_links"),
            ("differences", differences, ConnectomeEffect, "compare"),
        ]
    for name, result, kind, method in checks:
        if result is not None and not (
            isinstance(result, kind) and (is_whole or result.names == model.connectivity.names)
        ):
            raise ValueError(
                f"{name} must come from {method} on this model's nodes. If you renamed them with "
                "with_names, pass that result as connectivity."
            )
    report = new_report(title)
    tests = links_or_reason(model.connectivity) if links is None else links
    add_fit(report, model, tests, Context(), differences)
    add_recording(report, model.history)
    return report


def _renamed(model: MPSS, conn: LaggedConnectivity) -> MPSS:
    own = model.connectivity
    if not (isinstance(conn, LaggedConnectivity) and np.array_equal(conn.coef, own.coef)):
        raise ValueError("connectivity must be the result of model.connectivity.with_names.")
    return replace(model, connectivity=conn)


def add_fit(
    report: mne.Report,
    model: MPSS,
    links: Links | str,
    context: Context,
    differences: Differences | None = None,
    prefix: str = "",
) -> None:
    """Add everything about one fit; ``links`` may be the reason why there are no tests."""
    conn, tests = model.connectivity, None if isinstance(links, str) else links
    top = Chapter(report, tag="findings")
    top.html(f"{prefix}What was found", findings(model, links, differences, _is_time_locked(model)))
    if conn.names:
        pictures = Chapter(report, f"{prefix}The picture", "findings")
        _add_response(pictures, model)
        _add_pictures(pictures, conn, tests, differences)
    _add_trust(Chapter(report, f"{prefix}How far to trust it", "trust"), model, tests, context)
    if conn.names:
        _add_details(Chapter(report, f"{prefix}Details of the fit", "details"), model)
    methods = methods_html(fit_methods(model, tests, differences))
    Chapter(report, tag="methods").html(f"{prefix}Methods", methods)


def _is_time_locked(model: MPSS) -> bool:
    return model.history.time_locked and model.epoch_onsets is None


def _add_response(chapter: Chapter, model: MPSS) -> None:
    if response_peaks(model.connectivity) is not None:
        chapter.picture(
            "The response",
            viz.plot_response(model, show=False),
            "The mean at the sensors, and its map at the strongest source's peak. Below, the "
            "cortex at that source's onset (a fifth of its peak), half rise and peak, on one "
            "scale. A spike is best placed while it rises, before it spreads.",
        )
        chapter.html("Peaks", _trust.peak_table(model.connectivity))


def _add_pictures(
    chapter: Chapter,
    conn: LaggedConnectivity,
    links: Links | None,
    differences: Differences | None,
) -> None:
    manner = "3D views." if viz.has_opengl() else f"Flat projection: {NO_OPENGL}."
    arrows = "the fitted coefficients, untested" if links is None else "the significant links"
    if links is not None or conn.prior not in WHOLE_CORTEX:
        chapter.picture("Network", _network(conn, links=links), f"Arrows are {arrows}. {manner}")
    if isinstance(links, RegionLinks) and links.significant.any():
        picture = _network(conn, links=links, lags="each", views="top")
        chapter.picture("Links by lag", picture, "Each link at the lag that adds most to its flow.")
    if differences is not None and len(differences.names) > 1:
        if isinstance(differences, ConnectomeEffect):
            caption = f"The flow, {differences.contrast}."
        else:
            caption = "Each link's effect in {} and in {}.".format(*differences.conditions)
        chapter.picture("Differences", differences.plot(show=False), caption)
        chapter.html("Table of differences", differences._repr_html_())
    if links is not None and links.coupled.any():
        chapter.html("Table of links", links._repr_html_())
    values, caption = None, "Root mean square over epochs and time"
    if (peaks := response_peaks(conn)) is not None:
        at, dynamics = peaks[0][node_sizes(conn).argmax()], dynamics_of(conn)
        values = dynamics.kernel @ dynamics.states[..., at].mean(axis=0)
        caption = f"The response at {milliseconds(conn.times[at])}"
    threshold = 0.25 if conn.prior == "uniform" else 0.05
    picture = viz.plot_source_map(conn, values, threshold=threshold, show=False)
    chapter.picture("Source map", picture, f"{caption}, on the smoothed cortex.")
    if conn.prior in WHOLE_CORTEX and peaks is None:
        chapter.html("Salient dipoles", _trust.peak_table(conn))


def _add_trust(chapter: Chapter, model: MPSS, links: Links | None, context: Context) -> None:
    conn = model.connectivity
    chapter.html("Warnings", bullets(context.cautions))
    chapter.html("What could not be made", bullets(context.absent))
    chapter.html(
        "The data that were kept", _trust.data_kept(model) + bullets(model.history.describe())
    )
    if conn.names and conn.prior not in WHOLE_CORTEX:
        chapter.html("Nodes", _trust.node_table(conn, links, _is_time_locked(model)))
    chapter.html("Components left out", _trust.left_out(conn))
    if conn.prior not in WHOLE_CORTEX and (conn.names or conn.n_left_out):
        draw = viz.plot_node_spectra if scalp_maps_of(conn) is None else viz.plot_components
        chapter.picture(
            "Node spectra" if scalp_maps_of(conn) is None else "Scalp maps and spectra",
            draw(conn, show=False),
            "Cortex gives a smooth map and a falling spectrum, often with a peak. The eyes are "
            "frontal and slow, muscle is sharp and flat, and a spike at 50 or 60 Hz is the mains.",
        )
    if links is not None:
        chapter.html("Both halves of the data", _trust.halves(conn, links))
    if conn.names:
        chapter.html("Limits", _trust.limits(model))


def _add_details(chapter: Chapter, model: MPSS) -> None:
    conn = model.connectivity
    caption = "The total moment of each node."
    if conn.prior in WHOLE_CORTEX:
        caption = "Salient dipoles by cluster: the strongest in blue, the others in grey."
    chapter.picture("Time courses", viz.plot_time_courses(conn, show=False), caption)
    if conn.prior not in WHOLE_CORTEX:
        chapter.picture(
            "Network by lag",
            _network(conn, lags="each", views="top"),
            "The fitted coefficients, untested. They are larger towards nodes with larger moments.",
        )
        chapter.picture(
            "Lag matrices",
            viz.plot_matrix(conn, show=False),
            "The effect of each source (column) on each target (row).",
        )
    if len(conn.names) > 1 and conn.prior not in WHOLE_CORTEX:
        chapter.picture(
            "Spectra",
            viz.plot_spectra(conn, show=False),
            "Partial directed coherence, which is not tested and depends on the nodes' amplitudes.",
        )
    if model.cv is not None:
        chapter.picture(
            "Cross-validation",
            viz.plot_cross_validation(model.cv, show=False),
            "The error in predicting held-out samples. The default search is bounded on purpose, "
            "so its best point may lie on an edge.",
        )
    chapter.picture(
        "Convergence", viz.plot_convergence(model, show=False), "The objective of the final fit."
    )
    chapter.html("Diagnostics", paragraphs(str(conn.diagnose())))


def _network(conn: LaggedConnectivity, **options: Any) -> Figure | np.ndarray:
    draw = viz.plot_arrows if viz.has_opengl() else viz.plot_flat
    return as_picture(draw(conn, show=False, **options))
