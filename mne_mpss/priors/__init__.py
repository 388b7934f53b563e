"""Source bases: the whole cortex, weighted or not; patches found from the data; or labels."""

from ._adaptive import reweight
from ._basis import MAX_NODES, WHOLE_CORTEX, Basis
from ._focal import focal_basis
from ._labels import label_basis
from ._uniform import dipole_basis, uniform_basis
from ._variances import Dictionary, learn_variances

__all__ = [
    "MAX_NODES",
    "WHOLE_CORTEX",
    "Basis",
    "Dictionary",
    "dipole_basis",
    "focal_basis",
    "label_basis",
    "learn_variances",
    "reweight",
    "uniform_basis",
]
