"""Find the nodes of a recording, and unmix it into their series."""

from ._find import MAX_FOCAL_NODES, clear_of_heartbeat, find_nodes
from ._found import FoundNodes, unmix
from ._maps import ScalpMaps, scalp_maps
from ._regions import nodes_in_regions
from ._responses import FEWEST_TO_JUDGE, judge_responses
from ._stability import find_again

__all__ = [
    "FEWEST_TO_JUDGE",
    "MAX_FOCAL_NODES",
    "FoundNodes",
    "ScalpMaps",
    "clear_of_heartbeat",
    "find_again",
    "find_nodes",
    "judge_responses",
    "nodes_in_regions",
    "scalp_maps",
    "unmix",
]
