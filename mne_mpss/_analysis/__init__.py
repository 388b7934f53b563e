"""One recording, from what was read to a folder of results, for ``fit`` and for BIDS alike."""

from ._analyse import LINKS, REPORT, FileNames, Results, analyse, save_report
from ._inputs import read_labels
from ._log import run_log
from ._options import Options
from ._output import OutputFolder

__all__ = [
    "LINKS",
    "REPORT",
    "FileNames",
    "Options",
    "OutputFolder",
    "Results",
    "analyse",
    "read_labels",
    "run_log",
    "save_report",
]
