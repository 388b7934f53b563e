"""A template head that needs no download, and a recording's sensors fitted to it."""

from ._electrodes import likely_electrodes
from ._forward import ACCURACY, as_montage, make_forward, place_sensors
from ._head import SUBJECT, cached_forward, template_subjects_dir
from ._montage import Montage, load_montage, read_position_table

__all__ = [
    "ACCURACY",
    "SUBJECT",
    "Montage",
    "as_montage",
    "cached_forward",
    "likely_electrodes",
    "load_montage",
    "make_forward",
    "place_sensors",
    "read_position_table",
    "template_subjects_dir",
]
