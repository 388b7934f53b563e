"""What a fit found, in words."""

import numpy as np

from ..connectivity import LaggedConnectivity, cortex_of, node_sizes, response_peaks
from ..head import ACCURACY, SUBJECT
from ..links import FEW_STABLE, LinkDifferences, Links, has_few_stable
from ..model import MPSS, explained
from ..priors import WHOLE_CORTEX
from ..study import describe_place, to_standard
from ..viz import milliseconds, moment_unit, rounded
from ._page import counted, paragraphs, ranked

_NAMED = 3  # links that are put into words


def places(conn: LaggedConnectivity) -> list[str]:
    """Name each node's region, or else say roughly where it lies, as in "left posterior"."""
    if (regions := conn.regions) is not None:
        return regions
    return [describe_place(at) for at in to_standard(conn.positions, cortex_of(conn).mesh_points)]


def findings(
    model: MPSS,
    links: Links | str,
    differences: LinkDifferences | None,
    time_locked: bool,
) -> str:
    """Return the opening of the report. ``links`` may be the reason why there are no tests."""
    conn = model.connectivity
    if not conn.names:
        return paragraphs(
            "No nodes were found, so nothing was fitted and no link was tested. This does not "
            "show that the cortex was silent: see below for the data that were used."
        )
    texts = [_sources(conn), *_response(model)]
    if time_locked and conn.prior not in WHOLE_CORTEX and not conn.is_evoked:
        count = conn.has_response.sum()
        texts.append(f"{count or 'None'} respond{'s' if count <= 1 else ''} to the events.")
    if cortex_of(conn).subject == SUBJECT:
        texts.append(ACCURACY)
    if isinstance(links, str):
        return paragraphs(" ".join(texts), links)
    compared = "" if differences is None else _differences(conn, differences)
    return paragraphs(" ".join(texts), _links(conn, links), _undirected(links), compared)


def _sources(conn: LaggedConnectivity) -> str:
    strongest = _node(conn, int(node_sizes(conn).argmax()))
    if conn.prior in WHOLE_CORTEX:
        kind = (
            "is about as blurred as minimum norm"
            if conn.prior == "uniform"
            else "favours a few peaks"
        )
        return (
            f"Activity was estimated over the whole cortex. It is largest at {strongest}, on a "
            f"map that {kind}."
        )
    if len(conn.names) == 1:
        return f"One source (node) was fitted: {strongest}."
    origin = "were found" if conn.prior == "focal" else "were fitted, one in each chosen region"
    return f"{len(conn.names)} sources (nodes) {origin}. The one of largest moment is {strongest}."


def _response(model: MPSS) -> list[str]:
    conn = model.connectivity
    if (peaks := response_peaks(conn)) is None:
        return []
    at, moment = (each[node_sizes(conn).argmax()] for each in peaks)
    factor, unit = moment_unit(abs(moment))
    texts = [
        f"It peaks at {milliseconds(conn.times[at])}, with {rounded(factor * abs(moment))} {unit}."
    ]
    if (share := explained(model, slice(at, at + 1))) is not None:
        texts.append(
            f"The sources explain {share:.0%} of the whitened mean's variance at that moment, and "
            f"{explained(model):.0%} over the window."
        )
    return texts


def _links(conn: LaggedConnectivity, links: Links) -> str:
    if links.tested.sum() < 2:
        return "Fewer than two nodes could be tested, so no link was."
    pairs = ranked(links.significant, links.effect)
    if not pairs:
        return (
            f"No directed link was found among the {links.tested.sum()} nodes that were tested. "
            "This does not show that there is none: weak links need long recordings."
        )
    text = (
        f"{counted(len(pairs), 'directed link')} passed the test, in which one node's past "
        f"predicts another. {stability(links)}"
    )
    if links.stable is not None:
        pairs = ranked(links.stable, links.effect)
    if pairs:
        named = [f"from {_node(conn, source)} to {_node(conn, target)}" for target, source in pairs]
        kind = "stable " * (links.stable is not None) + ("link runs", "links run")[len(pairs) > 1]
        text += f" The {'strongest ' * (len(pairs) > _NAMED)}{kind} {'; '.join(named[:_NAMED])}."
    return f"{text} {FEW_STABLE}" if has_few_stable(links) else text


def stability(links: Links) -> str:
    """Say how many of the links come back in both halves of the data."""
    if links.stable is None:
        return "Their stability is unknown."
    count, total = links.stable.sum(), links.significant.sum()
    which = f"{count or 'None'} of the {total} {'is' if count <= 1 else 'are'}"
    if total == 1:
        which = "It is" if count else "It is not"
    return f"{which} stable, that is, found again in each half of the data."


def _undirected(links: Links) -> str:
    count = np.triu(links.undirected).sum()
    verb = "is" if count == 1 else "are"
    text = (
        f"{counted(count, 'pair')} of nodes {verb} coupled with a lag, but in no clear direction."
    )
    return text if count else ""


def _differences(conn: LaggedConnectivity, differences: LinkDifferences) -> str:
    a, b = differences.conditions
    change = differences.effect_a - differences.effect_b
    pairs = ranked(differences.significant, np.abs(change))
    if not pairs:
        return (
            f"No link was found to differ between {a} and {b}. This does not show that the two "
            "are the same."
        )
    named = [
        f"The link from {_node(conn, source)} to {_node(conn, target)} is stronger in "
        f"{a if change[target, source] > 0 else b}."
        for target, source in pairs[:_NAMED]
    ]
    verb = "differs" if len(pairs) == 1 else "differ"
    return " ".join([f"{counted(len(pairs), 'link')} {verb} between {a} and {b}.", *named])


def _node(conn: LaggedConnectivity, node: int) -> str:
    return f"{conn.names[node]} ({places(conn)[node]})"
