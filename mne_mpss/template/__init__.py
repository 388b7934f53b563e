"""A template head that needs no download, and a recording's sensors fitted to it."""

from ._forward import ACCURACY, make_forward, place_sensors
from ._head import SUBJECT, cached_forward, template_subjects_dir
from ._montage import load_montage, read_position_table

__all__ = [
    "ACCURACY",
    "SUBJECT",
    "cached_forward",
    "load_montage",
    "make_forward",
    "place_sensors",
    "read_position_table",
    "template_subjects_dir",
]
