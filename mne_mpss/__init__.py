"""Cortical time courses and lagged connectivity from MEG/EEG in one state-space fit."""

from importlib.metadata import version

import lazy_loader

__version__ = version("mne-mpss")

# The public names are listed in __init__.pyi, and each is imported when first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
