"""Power, coupling and directed flow among all regions of an atlas."""

from ._artefacts import Cleaning
from ._connectome import Connectome
from ._make import make_connectome
from ._regions import Regions
from ._signals import Signals
from ._table import ConnectomeLinks

__all__ = ["Cleaning", "Connectome", "ConnectomeLinks", "Regions", "Signals", "make_connectome"]
