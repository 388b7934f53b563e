"""Source bases: the whole cortex, weighted or not; patches found from the data; or labels."""

from ._adaptive import reweight
from ._basis import MAX_NODES, WHOLE_CORTEX, Basis
from ._focal import focal_basis, label_basis
from ._nodes import FEWEST_TO_JUDGE, ScalpMaps, find_again, judge_responses, scalp_maps, unmix
from ._uniform import dipole_basis, uniform_basis
from ._variances import Dictionary, learn_variances

__all__ = [
    "FEWEST_TO_JUDGE",
    "MAX_NODES",
    "WHOLE_CORTEX",
    "Basis",
    "Dictionary",
    "ScalpMaps",
    "dipole_basis",
    "find_again",
    "focal_basis",
    "judge_responses",
    "label_basis",
    "learn_variances",
    "reweight",
    "scalp_maps",
    "uniform_basis",
    "unmix",
]
