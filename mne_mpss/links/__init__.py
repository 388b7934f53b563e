"""Tests for lagged links among series. Arrays only: no forward, and no MNE objects."""

from ._compare import compare_links
from ._differences import LinkDifferences
from ._find import MAX_TESTED_NODES, find_links
from ._ongoing import distinct_epochs
from ._series import NodeSeries, epochs_named
from ._table import Links
from ._text import Columns, PairTable, mni_columns, shown_cells

__all__ = [
    "MAX_TESTED_NODES",
    "Columns",
    "LinkDifferences",
    "Links",
    "NodeSeries",
    "PairTable",
    "compare_links",
    "distinct_epochs",
    "epochs_named",
    "find_links",
    "mni_columns",
    "shown_cells",
]
