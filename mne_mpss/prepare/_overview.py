"""Keep what the report shows of a recording: where its sensors lie, and their spectra."""

import mne
import numpy as np
from scipy import signal

from ._read._channels import SENSOR_TYPES
from ._read._sensors import Sensors

_SEGMENT_SECONDS = 2.0
_MOST_VALUES = 2_000_000  # of the data; a picture of the spectrum needs no more


def add_overview(sensors: Sensors, info: mne.Info, forward: mne.Forward) -> None:
    """Complete the sensors' history."""
    history, channels, sfreq = sensors.history, sensors.channels, info["sfreq"]
    # A channel may have been brought back since the recording was read.
    history.left_out = {
        name: why for name, why in history.left_out.items() if name not in channels.names
    }
    for source in (info, forward["info"]):
        for channel, kind in zip(source["chs"], source.get_channel_types(), strict=True):
            name, place = channel["ch_name"], np.array(channel["loc"][:3], float)
            if name in history.left_out and kind in SENSOR_TYPES and 0 < np.abs(place).max() < 1:
                history.lost_positions[name] = place
    length = min(sensors.samples.shape[2], round(_SEGMENT_SECONDS * sfreq))
    some = sensors.samples[:: 1 + sensors.samples.size // _MOST_VALUES]
    some = sensors.projector @ some[..., : max(_MOST_VALUES // len(channels), length)]
    history.frequencies, power = signal.welch(some, sfreq, nperseg=length)
    for kind, mask in channels.by_type().items():
        history.positions[kind] = channels.positions[mask]
        history.spectra[kind] = power[:, mask].mean(axis=0)
