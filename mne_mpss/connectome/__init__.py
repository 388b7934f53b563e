"""Power, coupling and directed flow among all regions of an atlas, and tests of them."""

from ._artefacts import Cleaning
from ._connectome import Connectome
from ._coupling import debiased_interaction
from ._effect import ConnectomeEffect
from ._make import make_connectome
from ._regions import Regions
from ._sample import OF_PAIRS, UNITS, Sample, in_decibels
from ._signals import Signals
from ._table import ConnectomeLinks
from ._test import Settings, Term, measure_effect, too_few

__all__ = [
    "OF_PAIRS",
    "UNITS",
    "Cleaning",
    "Connectome",
    "ConnectomeEffect",
    "ConnectomeLinks",
    "Regions",
    "Sample",
    "Settings",
    "Signals",
    "Term",
    "debiased_interaction",
    "in_decibels",
    "make_connectome",
    "measure_effect",
    "too_few",
]
