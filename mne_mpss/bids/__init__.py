"""Analyse a BIDS folder, as ``mne-mpss bids`` does. It needs the extra ``bids``."""

from ._group import GroupResult, run_group
from ._participant import read_participant, run_participants

__all__ = ["GroupResult", "read_participant", "run_group", "run_participants"]
