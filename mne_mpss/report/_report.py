"""The sections of the report."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .. import viz
from .._model import MPSS
from ..connectivity import LaggedConnectivity, Links
from ..viz._opengl import NO_OPENGL
from ..viz._style import close_figure
from . import _text

_DPI = 135


def make_report(
    model: MPSS,
    *,
    connectivity: LaggedConnectivity | None = None,
    links: Links | None = None,
    title: str = "MPSS fit",
) -> mne.Report:
    """Gather a fit's pictures, link table and diagnostics in one report.

    It shows the source map, the nodes' time courses, the network in 3D (or flat, without OpenGL),
    the lag matrices, spectra, the cross-validation error and convergence.

    Parameters
    ----------
    model : MPSS
        The result of ``make_mpss`` or ``read_mpss``.
    connectivity : LaggedConnectivity or None
        The result of ``model.connectivity.with_names``, to show anatomical names.
    links : Links or None
        The result of the connectivity's ``find_links``. By default the links are tested with that
        method's defaults. Where they cannot be tested, the report says why.
    title : str
        The report's title.

    Returns
    -------
    mne.Report
        Add to it as you like, then write it with ``report.save("report.html")``.
    """
    if not isinstance(model, MPSS):
        raise TypeError(f"model must be the result of make_mpss, got {type(model).__name__}.")
    if connectivity is not None:
        model = _renamed(model, connectivity)
    if links is not None and getattr(links, "names", None) != model.connectivity.names:
        raise ValueError(
            "links must come from find_links on this model's nodes. If you renamed them with "
            "with_names, pass that result as connectivity."
        )
    report = new_report(title)
    add_fit(report, model, links_or_reason(model.connectivity) if links is None else links)
    return report


def _renamed(model: MPSS, conn: LaggedConnectivity) -> MPSS:
    own = model.connectivity
    if not (isinstance(conn, LaggedConnectivity) and np.array_equal(conn.coef, own.coef)):
        raise ValueError("connectivity must be the result of model.connectivity.with_names.")
    return replace(model, connectivity=conn)


def new_report(title: str) -> mne.Report:
    """Start an empty report."""
    return mne.Report(title=title, image_format="png", img_max_width=None, verbose="warning")


def links_or_reason(conn: LaggedConnectivity, **options: Any) -> Links | str:
    """Test the links, or say why this fit does not allow it."""
    try:
        return conn.find_links(**options)
    except np.linalg.LinAlgError:
        raise
    except ValueError as refusal:
        return str(refusal)


@dataclass(frozen=True)
class Chapter:
    """Adds entries to a report, each with ``prefix`` before its title."""

    report: mne.Report
    prefix: str = ""
    tag: str = "mpss"

    def html(self, title: str, html: str) -> None:
        """Add text or a table."""
        self.report.add_html(html, self.prefix + title, tags=(self.tag,))

    def picture(self, title: str, picture: Figure | np.ndarray, caption: str) -> None:
        """Add a figure, which is then closed, or an image."""
        if isinstance(picture, Figure):
            picture.set_dpi(_DPI)
        self.report.add_figure(picture, self.prefix + title, caption=caption, tags=(self.tag,))
        if isinstance(picture, Figure):
            close_figure(picture)


def add_fit(report: mne.Report, model: MPSS, links: Links | str, prefix: str = "") -> None:
    """Add everything about one fit; ``links`` may be the reason why there are no tests."""
    conn = model.connectivity
    chapter = Chapter(report, prefix, model.prior)
    chapter.html("Summary", _text.summary(model))
    if not conn.names:
        return
    _add_sources(chapter, conn)
    if isinstance(links, str):
        chapter.html("Links", _text.paragraphs(links))
    else:
        chapter.html("Links", links._repr_html_())
    _add_networks(chapter, conn, None if isinstance(links, str) else links)
    _add_checks(chapter, model)


def _add_sources(chapter: Chapter, conn: LaggedConnectivity) -> None:
    chapter.picture(
        "Source map",
        viz.plot_source_map(conn, threshold=0.25 if conn.prior == "uniform" else 0.05, show=False),
        "Root mean square over epochs and time, on the smoothed cortex.",
    )
    if conn.prior != "uniform":
        chapter.html("Nodes", _text.node_table(conn))
    caption = "The total moment of each node."
    if conn.prior == "uniform":
        caption = "Salient dipoles by cluster: the strongest in blue, the others in grey."
        caption += f" The first {conn.order} samples have no past, and so are shrunk more."
    chapter.picture("Time courses", viz.plot_time_courses(conn, show=False), caption)


def _add_networks(chapter: Chapter, conn: LaggedConnectivity, links: Links | None) -> None:
    manner = "3D views." if viz.has_opengl() else f"Flat projection: {NO_OPENGL}."
    chapter.picture(
        "Network",
        _network(conn, links=links),
        f"Each pair at the lag where it is strongest. {manner}",
    )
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
    if len(conn.names) > 1 and conn.prior != "uniform":
        chapter.picture(
            "Spectra",
            viz.plot_spectra(conn, show=False),
            "Partial directed coherence, which is not tested and depends on the nodes' amplitudes.",
        )


def _network(conn: LaggedConnectivity, **options: Any) -> Figure | np.ndarray:
    if not viz.has_opengl():
        return viz.plot_flat(conn, show=False, **options)
    plotter: Any = viz.plot_arrows(conn, show=False, **options)
    try:
        return np.array(plotter.screenshot(return_img=True))
    finally:
        plotter.close()


def _add_checks(chapter: Chapter, model: MPSS) -> None:
    if model.cv is None:
        chapter.html("Cross-validation", _text.paragraphs("There was no search for penalties."))
    else:
        chapter.picture(
            "Cross-validation",
            viz.plot_cross_validation(model.cv, show=False),
            "The error in predicting held-out samples. The default search is bounded on purpose, "
            "so its best point may lie on an edge.",
        )
    chapter.picture(
        "Convergence", viz.plot_convergence(model, show=False), "The objective of the final fit."
    )
    chapter.html("Diagnostics", _text.paragraphs(str(model.connectivity.diagnose())))
