"""What a fit found, in words."""

import numpy as np

from ..connectivity import LaggedConnectivity, Links
from ..study import describe_place, to_standard
from ..template import ACCURACY, SUBJECT
from ._page import counted, paragraphs, ranked

_NAMED = 3  # links that are put into words


def places(conn: LaggedConnectivity) -> list[str]:
    """Say roughly where each node lies, as in "left posterior"."""
    return [describe_place(at) for at in to_standard(conn.positions, conn._cortex.mesh_points)]


def findings(conn: LaggedConnectivity, links: Links | str) -> str:
    """Return the opening of the report. ``links`` may be the reason why there are no tests."""
    if not conn.names:
        return paragraphs(
            "No nodes were found, so nothing was fitted and no link was tested. This does not "
            "show that the cortex was silent: see below for the data that were used."
        )
    template = ACCURACY if conn._cortex.subject == SUBJECT else ""
    if isinstance(links, str):
        return paragraphs(f"{_sources(conn)} {template}", links)
    return paragraphs(f"{_sources(conn)} {template}", _links(conn, links)) + links._repr_html_()


def _sources(conn: LaggedConnectivity) -> str:
    strongest = _node(conn, int(np.square(conn.time_courses).sum(axis=(0, 2)).argmax()))
    if conn.prior == "uniform":
        return (
            f"Activity was estimated over the whole cortex. It is largest at {strongest}, on a "
            "map that is about as blurred as minimum norm."
        )
    if len(conn.names) == 1:
        return f"One source (node) was fitted: {strongest}."
    origin = "were found" if conn.prior == "focal" else "were fitted, one in each chosen region"
    return f"{len(conn.names)} sources (nodes) {origin}. The one of largest moment is {strongest}."


def _links(conn: LaggedConnectivity, links: Links) -> str:
    if links.tested.sum() < 2:
        return "Fewer than two nodes could be tested, so no link was."
    pairs = ranked(links.significant, links.effect)
    if not pairs:
        return (
            f"No directed link was found among the {links.tested.sum()} nodes that were tested. "
            "This does not show that there is none: weak links need long recordings."
        )
    named = [f"from {_node(conn, source)} to {_node(conn, target)}" for target, source in pairs]
    lead = {1: "It runs", 2: "They run", 3: "They run"}.get(len(pairs), "The strongest run")
    return (
        f"{counted(len(pairs), 'directed link')} passed the test, in which one node's past "
        f"predicts another. {lead} {'; '.join(named[:_NAMED])}."
    )


def _node(conn: LaggedConnectivity, node: int) -> str:
    return f"{conn.names[node]} ({places(conn)[node]})"
