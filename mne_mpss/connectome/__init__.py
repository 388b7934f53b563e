"""Power, coupling and directed flow among all regions of an atlas, and tests of them."""

from ._artefacts import Cleaning
from ._connectome import Connectome
from ._effect import ConnectomeEffect, ranked_cells, sample_of
from ._make import make_connectome
from ._measured import Measured, regions_of, signals_of
from ._measures import Measure, find_measure, measures_of
from ._regions import Regions
from ._sample import Axes, Sample
from ._signals import Signals
from ._table import ConnectomeLinks
from ._test import Settings, Term, measure_effect, too_few

__all__ = [
    "Axes",
    "Cleaning",
    "Connectome",
    "ConnectomeEffect",
    "ConnectomeLinks",
    "Measure",
    "Measured",
    "Regions",
    "Sample",
    "Settings",
    "Signals",
    "Term",
    "find_measure",
    "make_connectome",
    "measure_effect",
    "measures_of",
    "ranked_cells",
    "regions_of",
    "sample_of",
    "signals_of",
    "too_few",
]
