"""Where the sources lie, which labels hold them, and estimates on them."""

from ._atlas import LOBES, is_template, lobe_of, mni_positions, region_names, template_atlas
from ._cortex import Cortex
from ._estimate import Estimate
from ._labels import AnyLabel, check_labels, containing_labels, label_sources
from ._names import anatomical_names, number_repeats, read_parcellation, vertex_names
from ._source_space import read_cortex, read_surfaces, source_normals

__all__ = [
    "LOBES",
    "AnyLabel",
    "Cortex",
    "Estimate",
    "anatomical_names",
    "check_labels",
    "containing_labels",
    "is_template",
    "label_sources",
    "lobe_of",
    "mni_positions",
    "number_repeats",
    "read_cortex",
    "read_parcellation",
    "read_surfaces",
    "region_names",
    "source_normals",
    "template_atlas",
    "vertex_names",
]
