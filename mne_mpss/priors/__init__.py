"""Source bases: the whole cortex, patches found from the data, or the user's labels."""

from ._basis import MAX_NODES, Basis
from ._focal import focal_basis
from ._labels import label_basis
from ._uniform import dipole_basis, uniform_basis

__all__ = ["MAX_NODES", "Basis", "dipole_basis", "focal_basis", "label_basis", "uniform_basis"]
