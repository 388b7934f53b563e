"""The report of a connectome."""

import mne
import numpy as np

from .. import viz
from ..connectome import Connectome, ConnectomeLinks
from ..head import ACCURACY, is_template
from ._citations import methods_html
from ._page import (
    Chapter,
    Context,
    as_picture,
    bullets,
    coordinates,
    counted,
    new_report,
    paragraphs,
    table,
)
from ._recording import add_recording

_NAMED = 3  # links that are put into words
_LIMITS = (
    "A link says that one region's past predicts another more than the reverse. That is no proof "
    "of cause: a source that drives both with different delays gives the same.",
    "A p-value says that two signals have a direction, not that they come from the named regions. "
    "An end may lie anywhere in its span, and deep regions are seen poorly.",
    "An even, two-way link has coupling but no net flow. A louder source has more flow.",
    "Muscle is not removed. Above about 20 Hz it can pass for a link among temporal, frontal or "
    "occipital regions.",
    "The error rate holds in each band, so with five bands a false link is about five times as "
    "likely in some band.",
)


def make_connectome_report(
    net: Connectome, *, links: ConnectomeLinks | None = None, title: str = "Connectome"
) -> mne.Report:
    """Write up a connectome: its links on the brain and in words, their reliability, and methods.

    The methods paragraph is written from ``net.history``. Add any cleaning of your own.

    Parameters
    ----------
    net : Connectome
        The result of ``make_connectome`` or ``read_connectome``.
    links : ConnectomeLinks | None
        Defaults to ``net.find_links()``.
    title : str
        The report's title.

    Returns
    -------
    mne.Report
        Add to it as you like, then write it with ``report.save("report.html")``.
    """
    if not isinstance(net, Connectome):
        raise TypeError(f"net must be the result of make_connectome, got {type(net).__name__}.")
    report = new_report(title)
    add_connectome(report, net, net.find_links() if links is None else links, Context())
    add_recording(report, net.history)
    return report


def add_connectome(
    report: mne.Report, net: Connectome, links: ConnectomeLinks, context: Context
) -> None:
    """Add everything about one connectome."""
    top = Chapter(report, "Which regions drive which", "connectome")
    is_one_panel = links.significant.any(axis=(1, 2)).sum() <= 1
    views = ("left", "top", "back") if is_one_panel else ("left", "top")
    arrows = net.plot(links=links, views=views, flat=not viz.has_opengl(), show=False)
    top.picture("Links on the brain", as_picture(arrows), "")
    top.html("The strongest links", _in_words(net, links))
    top.html("Reliability", _reliability(net, links))
    top.html("All links", _link_table(links))

    more = Chapter(report, "Power and flow of all regions", "connectome")
    more.picture(
        "Power",
        net.plot_cortex(show=False),
        "By minimum norm, in dB re 1 (nA/mm)². It is blurred, and lower in deep regions.",
    )
    more.picture(
        "Net outflow",
        net.plot_cortex(measure="outflow", show=False),
        "What each region sends (orange) less what it receives (blue). It is not tested.",
    )
    more.picture(
        "Flow of all pairs",
        net.plot_matrix(links=links, show=False),
        "Significant or not. Orange: the column's region drives the row's. Rings mark the links.",
    )
    trust = Chapter(report, "How far to trust the connectome", "connectome")
    trust.html("Cautions", bullets(context.cautions))
    trust.html("What was done to the data", bullets(net.history.describe()))
    trust.html("What a link cannot tell", bullets(_LIMITS))
    methods = [*net.history.describe(), *measure_methods(net), *_test_methods(net, links)]
    Chapter(report, tag="methods").html("Methods of the connectome", methods_html(methods))


def _in_words(net: Connectome, links: ConnectomeLinks) -> str:
    accuracy = ACCURACY * is_template(net._regions.cortex)
    if not len(links):
        return paragraphs(
            f"No link was found among the {len(net.names)} regions. This does not show that there "
            f"is none: the recording has {net.cleaning.seconds:.0f} s, and most links need several "
            "minutes. Power, and the flow that a group shares, can be studied all the same.",
            accuracy,
        )
    reliability = dict(zip(net.bands, net.reliability, strict=True))
    named = [
        f"In the {row.band} band, {row.source} drives {row.target} (flow {row.flow:.2g} per "
        f"second, corrected p = {row.p_value:.2g}; the band's reliability is "
        f"{_agreement(reliability[row.band])})."
        for row in links.to_data_frame().head(_NAMED).itertuples()
    ]
    lead = (
        f"{counted(len(links), 'link')} among {len(net.names)} regions passed the test. "
        "“Drives” means that one region's past predicts the other."
    )
    return paragraphs(lead) + bullets(named) + paragraphs(accuracy)


def _reliability(net: Connectome, links: ConnectomeLinks) -> str:
    rows = [
        (name, f"{low:.3g}-{high:.3g}", _agreement(agreement), found.sum())
        for (name, (low, high)), agreement, found in zip(
            net.bands.items(), net.reliability, links.significant, strict=True
        )
    ]
    return table(("Band", "Hz", "Reliability", "Links"), rows) + paragraphs(
        "Reliability is the correlation between the flows of the earlier and the later half of the "
        "recording, each analysed on its own. Near zero, the band's pattern of flow is noise."
    )


def _agreement(reliability: float) -> str:
    return "unknown" if np.isnan(reliability) else f"{reliability:.2f}"


def _link_table(links: ConnectomeLinks) -> str:
    rows, spans = [], []
    for row in links.to_data_frame().to_dict("records"):
        ends = [
            cell
            for end in ("source", "target")
            for cell in (row[end], coordinates(np.array([row[f"{end}_mni_{k}"] for k in "xyz"])))
        ]
        rows.append([row["band"], *ends, f"{row['flow']:.2g}", f"{row['p_value']:.2g}"])
        if ";" in row["source_span"] + row["target_span"]:
            spans.append(f"{row['band']}: from {row['source_span']} to {row['target_span']}.")
    header = ("Band", "Source", "MNI (mm)", "Target", "MNI (mm)", "Flow (1/s)", "p")
    lead = "Some links span several regions that share a signal:" * bool(spans)
    return table(header, rows) + paragraphs(lead) + bullets(spans)


def measure_methods(net: Connectome) -> list[str]:
    """Return the sentences that say how a connectome's values were measured."""
    cortex, regions = "the cortex", f"{len(net.names)} regions"
    if is_template(net._regions.cortex):
        cortex = "the fsaverage template cortex (Fischl et al., 1999)"
    if net._regions.is_desikan_killiany:
        regions = f"the {regions} of the Desikan-Killiany atlas (Desikan et al., 2006)"
    bands = ", ".join(f"{name} {low:.3g}-{high:.3g} Hz" for name, (low, high) in net.bands.items())
    return [
        f"Sources were {net._regions.members.shape[1]:,} dipoles of free orientation on {cortex}, "
        f"in {regions}. The bands were {bands}.",
        "Power was estimated by depth-weighted minimum norm. For connectivity, a variance for each "
        "source was learned by sparse Bayesian learning (Wipf & Nagarajan, 2009), and each region "
        "was represented by the two strongest components of the posterior mean.",
        "Coupling was the multivariate interaction measure (Ewald et al., 2012). Flow was net "
        "time-reversed Granger causality (Winkler et al., 2016) to first order, weighted by the "
        "share of each region's signal that the model attributed to the region itself.",
        "This combination of methods is mne-mpss's own, and has not been peer reviewed.",
    ]


def _test_methods(net: Connectome, links: ConnectomeLinks) -> list[str]:
    return [
        f"Flow was tested by reversing epochs in time at random ({net.n_permutations:,} draws), "
        f"with the family-wise error rate held at {links.alpha:g} in each band by the largest "
        "statistic (Nichols & Holmes, 2002). Significant pairs that shared their signals were "
        "reported as one link."
    ]
