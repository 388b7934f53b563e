"""Keep what the report shows of a recording: where its sensors lie, their spectra and mean."""

import mne
import numpy as np
from scipy import signal

from ._arguments import Instance
from ._read._channels import SENSOR_TYPES
from ._read._samples import n_averaged
from ._read._sensors import Sensors

_SEGMENT_SECONDS = 2.0
_MOST_VALUES = 2_000_000  # of the data; a picture of the spectrum needs no more


def add_overview(sensors: Sensors, inst: Instance, forward: mne.Forward) -> None:
    """Complete the sensors' history."""
    history, channels, info = sensors.history, sensors.channels, inst.info
    sfreq, history.n_trials = info["sfreq"], round(len(sensors.samples) * n_averaged(inst))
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
    mean = sensors.projector @ sensors.samples[..., sensors.window].mean(axis=0)
    for kind, mask in channels.by_type().items():
        history.positions[kind] = channels.positions[mask]
        history.spectra[kind] = power[:, mask].mean(axis=0)
        if history.time_locked:
            history.responses[kind] = mean[mask].astype(np.float32)


def scalp_projection(sensors: Sensors, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of one type of sensor, and the map (m, r) from topographies to them.

    It is a regression (Haufe et al. 2014), which restores what projectors took from a field.
    """
    kind, shown = list(sensors.channels.by_type().items())[-1]
    cov = sensors.cov + 1e-4 * np.diag(sensors.channels.type_means(np.diag(sensors.cov)))
    shared = cov @ whitener.T
    projection = np.linalg.solve(whitener @ shared, shared[shown].T).T
    return sensors.channels.positions[shown], projection - (kind == "eeg") * projection.mean(axis=0)
