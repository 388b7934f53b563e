"""Find the nodes of a recording, and unmix it into their series."""

from ._find import MAX_FOCAL_NODES, find_nodes
from ._found import FoundNodes
from ._regions import nodes_in_regions
from ._responses import judge_responses
from ._series import unmix

__all__ = [
    "MAX_FOCAL_NODES",
    "FoundNodes",
    "find_nodes",
    "judge_responses",
    "nodes_in_regions",
    "unmix",
]
