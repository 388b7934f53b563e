"""The choice of nodes for a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import check_count

if TYPE_CHECKING:
    from ..connectivity import LaggedConnectivity

NO_NODES = "No nodes were found, so there is nothing to draw."


def pick_nodes(conn: "LaggedConnectivity", picks: Sequence[int | str] | int | str) -> list[int]:
    """Turn node names or indices into indices."""
    names = list(conn.names)
    nodes = []
    for pick in [picks] if isinstance(picks, str | int | np.integer) else picks:
        if isinstance(pick, str) and pick not in names:
            raise ValueError(f"picks names {pick!r}, which is not in conn.names.")
        node = names.index(pick) if isinstance(pick, str) else check_count("A pick", pick, 0)
        if node >= len(names):
            raise ValueError(f"picks has the index {node}, but there are {len(names)} nodes.")
        nodes.append(node)
    if not nodes:
        raise ValueError("picks is empty: name at least one node, or pass None.")
    return nodes


def node_groups(conn: "LaggedConnectivity") -> list[np.ndarray]:
    """Return the nodes of each cluster. A patch or a label is a cluster by itself."""
    return [np.flatnonzero(conn.clusters == cluster) for cluster in np.unique(conn.clusters)]


def has_clusters(conn: "LaggedConnectivity") -> bool:
    """Tell whether some nodes are neighbouring dipoles of one source."""
    return len(node_groups(conn)) < len(conn.names)


def node_power(conn: "LaggedConnectivity") -> np.ndarray:
    """Return each node's mean square moment."""
    return np.mean(np.square(conn.time_courses), axis=(0, 2))


def strongest_groups(conn: "LaggedConnectivity", count: int) -> list[np.ndarray]:
    """Return at most ``count`` groups, the strongest, in their own order."""
    groups, power = node_groups(conn), node_power(conn)
    if has_clusters(conn):  # salient dipoles come in the order of their strength
        return sorted(groups, key=min)[:count]
    ranking = np.argsort([-power[group].sum() for group in groups], kind="stable")
    return [groups[place] for place in np.sort(ranking[:count])]
