"""Get samples out of MNE objects without changing them."""

from collections import Counter

import mne
import numpy as np

from ..._utils.checks import check_number, listing
from .._arguments import Instance


def read_samples(inst: Instance, picks: np.ndarray, what: str) -> np.ndarray:
    """Return a float64 copy of the picked channels, shape (epoch, channel, time)."""
    if isinstance(inst, mne.Evoked):
        if inst.kind != "average":
            raise ValueError(f"The Evoked given as {what} is a {inst.kind}. Pass an average.")
        samples = inst.data[np.newaxis, picks]
    else:
        samples = with_rejection_done(inst, what).get_data(picks, verbose="error")
    return as_real_samples(samples, what)


def as_real_samples(samples: np.ndarray, what: str) -> np.ndarray:
    """Return the samples as float64 that we own."""
    if np.iscomplexobj(samples):
        raise TypeError(
            f"The {what} are complex, as after apply_hilbert. Pass the real-valued signals, and "
            "take the phase or the envelope of the source estimates."
        )
    return np.require(samples, np.float64, ["C", "W", "O"])


def with_rejection_done(epochs: mne.BaseEpochs, what: str) -> mne.BaseEpochs:
    """Return the epochs less those that a pending rejection drops."""
    if not epochs.preload and len(epochs.events):
        epochs = epochs.copy()
        epochs.drop_bad(verbose="error")  # older MNE does not always return them
    if not len(epochs.events):
        reasons = Counter(reason for entry in epochs.drop_log for reason in entry)
        common = [reason for reason, _ in reasons.most_common() if reason != "IGNORED"]
        raise ValueError(
            f"The {what} have no epochs: all were dropped (reasons: {listing(common)}). See "
            "epochs.drop_bad().plot_drop_log(), then loosen reject or mark bad channels."
        )
    return epochs


def event_codes(inst: Instance) -> np.ndarray | None:
    """Return the event code of each epoch that :func:`read_samples` gives."""
    if isinstance(inst, mne.Evoked):
        return None
    return with_rejection_done(inst, "data").events[:, 2].astype(int)


def n_averaged(inst: Instance) -> float:
    """Return the number of trials behind each sample."""
    if not isinstance(inst, mne.Evoked):
        return 1.0
    return check_number("evoked.nave", inst.nave, 0, strict=True)
