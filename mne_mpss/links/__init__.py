"""Tests for lagged links among series. Arrays only: no forward, and no MNE objects."""

from ._compare import compare_links
from ._differences import LinkDifferences
from ._find import MAX_TESTED_NODES, find_links
from ._ongoing import distinct_epochs
from ._series import Half, NodeSeries, epochs_named
from ._stability import recurring
from ._table import FEW_STABLE, Links, has_few_stable, undirected_and_untested
from ._text import Columns, PairTable, mni_columns, shown_cells

__all__ = [
    "FEW_STABLE",
    "MAX_TESTED_NODES",
    "Columns",
    "Half",
    "LinkDifferences",
    "Links",
    "NodeSeries",
    "PairTable",
    "compare_links",
    "distinct_epochs",
    "epochs_named",
    "find_links",
    "has_few_stable",
    "mni_columns",
    "recurring",
    "shown_cells",
    "undirected_and_untested",
]
