"""Where the sources and sensors lie: any cortex with its labels, and the template head."""

from ._atlas import template_atlas
from ._template import template_subjects_dir

__all__ = ["template_atlas", "template_subjects_dir"]
