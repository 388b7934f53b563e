"""The pictures of a connectome."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from .._utils.checks import check_count, check_option
from ..connectome import Connectome, ConnectomeLinks, in_decibels
from ._flat import flat_figure
from ._maps import on_sources, paint_maps
from ._pairs import pair_circle, pair_matrices, pair_network
from ._plot_3d import show_network
from ._style import finish
from ._views import pick_views

if TYPE_CHECKING:
    from pyvista import Plotter

_PAINTED = {
    "power": "power (dB)",
    "relative_power": "share of power",
    "outflow": "net outflow (1/s)",
}


def plot_connectome_arrows(
    net: Connectome,
    band: str | None = None,
    *,
    links: ConnectomeLinks | None = None,
    views: str | Sequence[str] = ("left", "top", "back"),
    max_arrows: int = 12,
    flat: bool = False,
    show: bool = True,
) -> "Plotter | Figure":
    """Draw a connectome's links as arrows on a translucent cortex, with a panel for each band.

    Parameters
    ----------
    net : Connectome
        The result to draw.
    band : str | None
        The band. Defaults to all that have a link.
    links : ConnectomeLinks | None
        Defaults to ``net.find_links()``.
    views : str | list of str
        As for :func:`plot_arrows`.
    max_arrows : int
        The most arrows in all panels together. The strongest are kept, and the legend says so.
    flat : bool
        Whether to draw with matplotlib alone, whose arrows and text stay vectors in a PDF.
    show : bool
        Whether to open a window, where there is a screen.

    Returns
    -------
    pyvista.Plotter | matplotlib.figure.Figure
        The plotter; close it when done. Without OpenGL there is a warning and a flat figure.
    """
    sides, count = pick_views(views), check_count("max_arrows", max_arrows)
    flows, caption = _linked_flows(net, band, links)
    network = pair_network(net._regions, flows, "flow (1/s)", caption, count)
    return finish(flat_figure(network, sides), show) if flat else show_network(network, sides, show)


def plot_connectome_circle(
    net: Connectome,
    band: str | None = None,
    *,
    links: ConnectomeLinks | None = None,
    show: bool = True,
) -> Figure:
    """Draw a connectome's links in a circle of its regions. Colour gives the band, width the flow.

    Parameters
    ----------
    net : Connectome
        The result to draw.
    band : str | None
        The band. Defaults to all.
    links : ConnectomeLinks | None
        Defaults to ``net.find_links()``.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        With the left hemisphere on the left, and the frontal lobes on top.
    """
    return finish(pair_circle(net._regions, *_linked_flows(net, band, links)), show)


def plot_connectome_matrix(
    net: Connectome,
    band: str | None = None,
    *,
    measure: str = "flow",
    links: ConnectomeLinks | None = None,
    show: bool = True,
) -> Figure:
    """Draw the values of all pairs, significant or not, ordered by hemisphere and lobe.

    Parameters
    ----------
    net : Connectome
        The result to draw.
    band : str | None
        The band. Defaults to all, each on its own scale.
    measure : "flow" | "coupling"
        What to draw. Flow is positive where the column's region drives the row's.
    links : ConnectomeLinks | None
        Links to mark with rings.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        An axes for each band, and then their colour bars'.
    """
    check_option("measure", measure, ("flow", "coupling"))
    picks, titles = pick_bands(net.bands, band)
    is_flow = measure == "flow"
    figure = pair_matrices(
        net._regions,
        dict(zip(titles, getattr(net, measure)[picks], strict=True)),
        "flow (1/s)" if is_flow else "coupling",
        signed=is_flow,
        directed=is_flow,
        ringed=None if links is None else _own_links(net, links).significant[picks],
    )
    return finish(figure, show)


def plot_connectome_cortex(
    net: Connectome, band: str | None = None, *, measure: str = "power", show: bool = True
) -> Figure:
    """Paint each region with its power or its net outflow, without OpenGL.

    Parameters
    ----------
    net : Connectome
        The result to draw.
    band : str | None
        The band. Defaults to all, each on its own scale.
    measure : "power" | "relative_power" | "outflow"
        What to paint. Power is in dB re 1 (nA/mm)². Outflow is what a region sends less what it
        receives, and is not tested.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        For each band, four views and a colour bar.
    """
    check_option("measure", measure, _PAINTED)
    picks, titles = pick_bands(net.bands, band)
    maps = on_sources(getattr(net, measure)[picks], net._regions.members)
    if measure == "power":
        maps = in_decibels(np.where(maps > 0, maps, np.nan))
    cortex, label = net._regions.cortex, _PAINTED[measure]
    return finish(paint_maps(cortex, maps, titles, label, signed=measure == "outflow"), show)


def pick_bands(
    bands: dict[str, tuple[float, float]], band: str | None
) -> tuple[list[int], list[str]]:
    """Return the indices and the titles of one band, or of all."""
    if band is not None:
        check_option("band", band, bands)
    chosen = {
        index: f"{name}, {low:.3g}-{high:.3g} Hz"
        for index, (name, (low, high)) in enumerate(bands.items())
        if band in (None, name)
    }
    return list(chosen), list(chosen.values())


def _own_links(net: Connectome, links: ConnectomeLinks) -> ConnectomeLinks:
    if not (isinstance(links, ConnectomeLinks) and np.array_equal(links.flow, net.flow)):
        raise ValueError("links must be the result of this connectome's find_links().")
    return links


def _linked_flows(
    net: Connectome, band: str | None, links: ConnectomeLinks | None
) -> tuple[dict[str, np.ndarray], str]:
    picks, titles = pick_bands(net.bands, band)
    links = net.find_links() if links is None else _own_links(net, links)
    flows = (links.flow * links.significant)[picks]
    found = "Arrows, from source to target: links" if flows.any() else "There is no link"
    caption = f"{found} at a family-wise error of {links.alpha:g} in each band."
    return dict(zip(titles, flows, strict=True)), caption
