"""Read channels as they are, for link tests that use no forward."""

import mne
import numpy as np

from ._continuous import cut_raw, find_spans
from ._samples import event_codes, read_samples

_NOT_SIGNALS = ("stim", "eog", "ecg", "emg", "resp", "ref_meg", "syst", "chpi", "ias", "exci")


def read_signals(
    inst: mne.BaseEpochs | mne.io.BaseRaw, order: int
) -> tuple[np.ndarray, list[str], np.ndarray | None]:
    """Return the good signals (epoch, channel, time), their names, and each epoch's event code."""
    is_auxiliary = np.isin(inst.info.get_channel_types(), _NOT_SIGNALS)
    picks = np.flatnonzero(~(np.isin(inst.ch_names, inst.info["bads"]) | is_auxiliary))
    if not len(picks):
        raise ValueError("All channels are bad or auxiliary. Pass inst.get_data(picks) and sfreq.")
    names = [inst.ch_names[pick] for pick in picks]
    if isinstance(inst, mne.io.BaseRaw):
        # Epochs would apply the projectors again, and on picked channels those are other ones.
        epochs = cut_raw(inst, find_spans(inst), None, order, "data")
        starts, length = epochs.events[:, 0] - inst.first_samp, len(epochs.times)
        return np.array([inst.get_data(picks, at, at + length) for at in starts]), names, None
    return read_samples(inst, picks, "data"), names, event_codes(inst)
