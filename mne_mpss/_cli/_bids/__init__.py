"""``mne-mpss bids``: a BIDS App."""

from ._run import run_bids

__all__ = ["run_bids"]
