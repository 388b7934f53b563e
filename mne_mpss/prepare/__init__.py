"""MNE objects in, checked and whitened arrays out."""

from ._arguments import Instance, Rank
from ._prepare import prepare
from ._read._continuous import Span, cut_raw, find_spans
from ._read._signals import read_signals
from ._recording import Fields, Recording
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
