"""Where the sources lie, which labels hold them, and estimates on them."""

from ._atlas import is_template, mni_positions, region_names, template_labels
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
    "is_template",
    "label_sources",
    "mni_positions",
    "read_cortex",
    "region_names",
    "source_normals",
    "template_labels",
]
