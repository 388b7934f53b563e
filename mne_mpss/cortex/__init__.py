"""Where the sources lie, which labels hold them, and estimates on them."""

from ._cortex import Cortex
from ._estimate import Estimate
from ._labels import AnyLabel, check_labels, containing_labels, label_sources
from ._source_space import read_cortex, source_normals

__all__ = [
    "AnyLabel",
    "Cortex",
    "Estimate",
    "check_labels",
    "containing_labels",
    "label_sources",
    "read_cortex",
    "source_normals",
]
