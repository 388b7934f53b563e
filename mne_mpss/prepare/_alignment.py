"""Bring channels that were sampled out of step into step."""

from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ._cleaning import type_sizes
from ._delays import find_delays, reference_traces, undo_delays
from ._inputs import Instance
from ._sensors import Sensors


def in_step(sensors: Sensors, inst: Instance) -> tuple[Sensors, np.ndarray | None]:
    """Undo any delays between the channels, and return them in seconds."""
    if isinstance(inst, mne.Evoked):
        return sensors, None
    channels, sfreq = sensors.channels, inst.info["sfreq"]
    places = channels.rows_in(inst.ch_names, "data")
    delays = find_delays(sensors.samples, sfreq, type_sizes(sensors), places, channels.is_eeg)
    if not delays.any():
        return sensors, None
    logger.info(
        f"    The channels are not in step, as when they are sampled in turn or by two amplifiers: "
        f"undoing delays of up to {1e3 * np.ptp(delays):.1f} ms between them"
    )
    was_referenced = _was_referenced(sensors, inst.info)
    for samples in (sensors.samples, sensors.given_background):
        if samples is not None:
            undo_delays(samples, delays, sfreq)
    traces = reference_traces(delays, channels.is_eeg) if was_referenced else None
    return replace(sensors, traces=traces), delays


def _was_referenced(sensors: Sensors, info: mne.Info) -> bool:
    """Tell whether an EEG reference was subtracted after sampling, and so out of step."""
    is_eeg = sensors.channels.is_eeg
    cov = sensors.cov[np.ix_(is_eeg, is_eeg)]
    applied = any(
        p["active"] and p["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF for p in info["projs"]
    )
    sums_to_zero = cov.sum() < 1e-6 * np.trace(cov)
    return bool(applied or info["custom_ref_applied"] or sums_to_zero)
