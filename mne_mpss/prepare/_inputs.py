"""Check the kind of each argument, and get samples out of MNE objects without changing them."""

import os
from collections import Counter
from typing import TypeAlias

import mne
import numpy as np

from .._checks import check_number, listing
from .._warn import warn
from ._spans import Span, find_overlaps

Instance: TypeAlias = mne.BaseEpochs | mne.Evoked

_READERS = {
    "inst": "mne.io.read_raw, mne.read_epochs or mne.read_evokeds",
    "background": "mne.io.read_raw or mne.read_epochs",
    "forward": "mne.read_forward_solution",
    "noise_cov": "mne.read_cov",
}


def check_instance(inst: object, name: str = "inst") -> None:
    """Raise unless ``inst`` is an Epochs or an Evoked."""
    if isinstance(inst, Instance):
        return
    cure = ""
    if isinstance(inst, mne.io.BaseRaw):
        cure = (
            "Cut it with mne.Epochs(raw, events) or "
            "mne.make_fixed_length_epochs(raw, duration=2.0)."
        )
        raise _wrong_kind(name, "an Epochs or an Evoked here", inst, cure)
    if isinstance(inst, np.ndarray):
        cure = "Wrap it in mne.io.RawArray(data, info) or mne.EpochsArray(data, info)."
    elif isinstance(inst, list | tuple):
        cure = "Pass one item, or join them with mne.concatenate_raws or mne.concatenate_epochs."
    elif isinstance(inst, mne.Covariance) and name == "background":
        cure = "Pass a covariance as noise_cov."
    raise _wrong_kind(name, "a Raw, an Epochs or an Evoked", inst, cure)


def check_forward(forward: object) -> None:
    """Raise unless ``forward`` is a Forward."""
    if isinstance(forward, mne.Forward):
        return
    cure = ""
    if isinstance(forward, mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer):
        cure = "Pass the forward solution that it was made from."
    elif isinstance(forward, mne.SourceSpaces):
        cure = "Make one with mne.make_forward_solution."
    raise _wrong_kind("forward", "an mne.Forward", forward, cure)


def check_covariance(noise_cov: object) -> None:
    """Raise unless ``noise_cov`` is a Covariance or None."""
    if isinstance(noise_cov, mne.Covariance) and np.iscomplexobj(noise_cov.data):
        raise TypeError("noise_cov is complex. Compute it from the real-valued signals.")
    if noise_cov is None or isinstance(noise_cov, mne.Covariance):
        return
    cure = ""
    if isinstance(noise_cov, mne.BaseEpochs):
        cure = "Pass epochs of noise as background=."
    elif isinstance(noise_cov, mne.io.BaseRaw):
        cure = "Make one with mne.compute_raw_covariance."
    elif isinstance(noise_cov, np.ndarray):
        cure = "Wrap it in mne.Covariance, which names its channels."
    raise _wrong_kind("noise_cov", "an mne.Covariance or None", noise_cov, cure)


def _wrong_kind(name: str, wanted: str, value: object, cure: str) -> TypeError:
    if isinstance(value, str | os.PathLike):
        cure = f"If that is a file name, read the file with {_READERS[name]}."
    elif not cure and isinstance(value, Instance | mne.Forward | mne.Covariance):
        cure = "The order of the arguments is inst, forward, noise_cov."
    return TypeError(f"{name} must be {wanted}, got {type(value).__name__}. {cure}".strip())


def read_samples(inst: Instance, picks: np.ndarray, what: str) -> np.ndarray:
    """Return a float64 copy of the picked channels, shape (epoch, channel, time)."""
    if isinstance(inst, mne.Evoked):
        if inst.kind != "average":
            raise ValueError(f"The Evoked given as {what} is a {inst.kind}. Pass an average.")
        samples = inst.data[np.newaxis, picks]
    else:
        samples = _with_rejection_done(inst, what).get_data(picks, verbose="error")
    return _as_real(samples, what)


def read_spans(
    raw: mne.io.BaseRaw, picks: np.ndarray, spans: list[Span], names: list[str]
) -> list[np.ndarray]:
    """Return a float64 copy of each span, shape (channel, time). Good ones must be finite."""
    parts = []
    for span in spans:
        part = _as_real(raw.get_data(picks, span.start, span.stop, verbose="error"), "data")
        if span.is_good and (broken := ~np.isfinite(part)).any():
            channels = [names[index] for index in np.flatnonzero(broken.any(axis=1))]
            first = (span.start + broken.any(axis=0).argmax()) / raw.info["sfreq"]
            raise ValueError(
                f"The data hold non-finite values (NaN or infinity) in channels "
                f"{listing(channels)}, first at {first:g} s. Add the channels to info['bads'], or "
                "mark the spans as BAD_, as mne.preprocessing.annotate_nan does."
            )
        parts.append(part)
    return parts


def _as_real(samples: np.ndarray, what: str) -> np.ndarray:
    if np.iscomplexobj(samples):
        raise TypeError(
            f"The {what} are complex, as after apply_hilbert. Pass the real-valued signals, and "
            "take the phase or the envelope of the source estimates."
        )
    return np.require(samples, np.float64, ["C", "W", "O"])


def _with_rejection_done(epochs: mne.BaseEpochs, what: str) -> mne.BaseEpochs:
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


def warn_of_bad_spans(inst: Instance | None, what: str, window: slice = slice(None)) -> None:
    """Warn of epochs whose ``window`` overlaps a ``BAD_`` span or a join between runs."""
    if not isinstance(inst, mne.BaseEpochs):
        return
    limits = inst.times[window][[0, -1]]
    # Rejection may yet drop them, but it reads all the data.
    if find_overlaps(inst, *limits) and (
        found := find_overlaps(_with_rejection_done(inst, what), *limits)
    ):
        texts = sorted({text for texts in found.values() for text in texts})
        warn(
            f"Epochs {listing(list(found))} of the {what} overlap spans annotated as "
            f"{listing(texts)}, and are used as they are. Drop them, cut them with "
            "reject_by_annotation=True, or pass the Raw, whose BAD_ spans and joins are left out."
        )


def event_codes(inst: Instance) -> np.ndarray | None:
    """Return the event code of each epoch that :func:`read_samples` gives."""
    if isinstance(inst, mne.Evoked):
        return None
    return _with_rejection_done(inst, "data").events[:, 2].astype(int)


def n_averaged(inst: Instance) -> float:
    """Return the number of trials behind each sample."""
    if not isinstance(inst, mne.Evoked):
        return 1.0
    return check_number("evoked.nave", inst.nave, 0, strict=True)
