"""HTML reports of a connectome, of a fit and of a group."""

from ._connectome import add_connectome as add_connectome
from ._connectome import make_connectome_report
from ._effects import add_effects as add_effects
from ._effects import make_effects_report
from ._group import add_group as add_group
from ._group import make_group_report
from ._page import Chapter as Chapter
from ._page import Context as Context
from ._page import new_report as new_report
from ._page import paragraphs as paragraphs
from ._page import table as table
from ._recording import add_recording as add_recording
from ._report import add_fit as add_fit
from ._report import links_or_reason as links_or_reason
from ._report import make_report

# The names that are imported as themselves serve the command line.
__all__ = ["make_connectome_report", "make_effects_report", "make_group_report", "make_report"]
