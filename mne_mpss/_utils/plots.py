"""The one way from a result to its pictures."""

from importlib import import_module
from typing import Any


def viz() -> Any:
    """Return :mod:`mne_mpss.viz`, which imports the results and so is loaded only on use."""
    return import_module("mne_mpss.viz")
