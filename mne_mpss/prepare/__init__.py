"""MNE objects in, checked and whitened arrays out."""

from ._arguments import Instance, Rank, check_arguments, find_window
from ._prepare import prepare
from ._read._continuous import Span, cut_raw, find_spans
from ._read._signals import read_signals
from ._recording import Fields, Recording
from ._resample import band_limited
from ._whitening import Whitening

__all__ = [
    "Fields",
    "Instance",
    "Rank",
    "Recording",
    "Span",
    "Whitening",
    "band_limited",
    "check_arguments",
    "cut_raw",
    "find_spans",
    "find_window",
    "prepare",
    "read_signals",
]
