"""HTML reports of a connectome, of a fit and of a group."""

from ._connectome import make_connectome_report
from ._effects import make_effects_report
from ._fit import make_report
from ._group import make_group_report

__all__ = ["make_connectome_report", "make_effects_report", "make_group_report", "make_report"]
