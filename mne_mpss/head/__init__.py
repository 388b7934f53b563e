"""Where the sources and sensors lie: any cortex with its labels, and the template head."""

from ._atlas import LOBES, is_template, lobe_of, mni_of, mni_positions, region_names, template_atlas
from ._cortex import Cortex
from ._electrodes import likely_electrodes
from ._estimate import Estimate
from ._forward import ACCURACY, as_montage, describe_forward, make_forward, place_sensors
from ._labels import AnyLabel, check_labels, containing_labels, label_sources
from ._montage import Montage, load_montage, read_position_table
from ._node_names import (
    anatomical_names,
    number_repeats,
    read_parcellation,
    vertex_names,
    with_anatomy,
)
from ._source_space import read_cortex, read_surfaces, source_normals
from ._template import SUBJECT, cached_forward, template_subjects_dir

__all__ = [
    "ACCURACY",
    "LOBES",
    "SUBJECT",
    "AnyLabel",
    "Cortex",
    "Estimate",
    "Montage",
    "anatomical_names",
    "as_montage",
    "cached_forward",
    "check_labels",
    "containing_labels",
    "describe_forward",
    "is_template",
    "label_sources",
    "likely_electrodes",
    "load_montage",
    "lobe_of",
    "make_forward",
    "mni_of",
    "mni_positions",
    "number_repeats",
    "place_sensors",
    "read_cortex",
    "read_parcellation",
    "read_position_table",
    "read_surfaces",
    "region_names",
    "source_normals",
    "template_atlas",
    "template_subjects_dir",
    "vertex_names",
    "with_anatomy",
]
