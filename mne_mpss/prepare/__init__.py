"""MNE objects in, checked and whitened arrays out."""

from ._continuous import cut_raw
from ._fields import Fields
from ._inputs import Instance
from ._prepare import prepare
from ._rank import Rank
from ._recording import Recording
from ._signals import read_signals
from ._spans import Span, find_spans
from ._whitening import Whitening

__all__ = [
    "Fields",
    "Instance",
    "Rank",
    "Recording",
    "Span",
    "Whitening",
    "cut_raw",
    "find_spans",
    "prepare",
    "read_signals",
]
