"""MNE objects in, checked and whitened arrays out."""

from ._arguments import Instance, Rank, check_arguments, check_rank, find_window
from ._clean._artefacts import blink_gains
from ._history import (
    History,
    attach,
    history_of,
    leave_out,
    note,
    stated_filters,
    step,
    storable,
    with_defaults,
)
from ._moments import covariance, few_components, inverse_root
from ._prepare import prepare
from ._read._continuous import Span, cut_raw, find_spans, is_join, record_cut
from ._read._samples import with_rejection_done
from ._read._signals import read_signals
from ._recording import Fields, Recording
from ._resample import band_limited
from ._scanner import CLOSE_FIT, GOOD_FIT, Scanner
from ._whitening import Whitening, n_settling

__all__ = [
    "CLOSE_FIT",
    "GOOD_FIT",
    "Fields",
    "History",
    "Instance",
    "Rank",
    "Recording",
    "Scanner",
    "Span",
    "Whitening",
    "attach",
    "band_limited",
    "blink_gains",
    "check_arguments",
    "check_rank",
    "covariance",
    "cut_raw",
    "few_components",
    "find_spans",
    "find_window",
    "history_of",
    "inverse_root",
    "is_join",
    "leave_out",
    "n_settling",
    "note",
    "prepare",
    "read_signals",
    "record_cut",
    "stated_filters",
    "step",
    "storable",
    "with_defaults",
    "with_rejection_done",
]
