"""Check the arguments, before any sample is read."""

import os
from typing import TypeAlias

import mne
import numpy as np

from .._utils.checks import check_count, check_number, check_option

Instance: TypeAlias = mne.BaseEpochs | mne.Evoked
_READERS = {
    "inst": "mne.io.read_raw, mne.read_epochs or mne.read_evokeds",
    "background": "mne.io.read_raw or mne.read_epochs",
    "forward": "mne.read_forward_solution",
    "noise_cov": "mne.read_cov",
}
Rank = str | int | dict[str, int] | None


def check_arguments(
    inst: Instance,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    order: int | None,
    background: Instance | None,
    depth: float | None,
    rank: Rank,
) -> None:
    """Raise unless each argument of ``prepare`` is of the right kind."""
    check_instance(inst)
    _check_forward(forward)
    _check_covariance(noise_cov)
    check_rank(rank)
    if background is not None:
        check_instance(background, "background")
    if order is not None:
        check_count("order", order)
    if depth is not None:
        check_number("depth", depth, 0)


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


def _check_forward(forward: object) -> None:
    """Raise unless ``forward`` is a Forward."""
    if isinstance(forward, mne.Forward):
        return
    cure = ""
    if isinstance(forward, mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer):
        cure = "Pass the forward solution that it was made from."
    elif isinstance(forward, mne.SourceSpaces):
        cure = "Make one with mne.make_forward_solution."
    raise _wrong_kind("forward", "an mne.Forward", forward, cure)


def _check_covariance(noise_cov: object) -> None:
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


def check_rank(rank: object) -> None:
    """Raise unless ``rank`` has one of the forms that are understood."""
    if isinstance(rank, str):
        check_option("rank", rank, ("info", "full"))
    elif isinstance(rank, dict):
        for kind, value in rank.items():
            check_option("A key of rank", kind, ("meg", "mag", "grad", "eeg"))
            check_count(f"rank[{kind!r}]", value)
    elif rank is not None:
        check_count("rank", rank)


def find_window(times: np.ndarray, sfreq: float, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from the one nearest ``tmin`` to the one nearest ``tmax``."""
    tmin = times[0] if tmin is None else check_number("tmin", tmin)
    tmax = times[-1] if tmax is None else check_number("tmax", tmax)
    first, last = (_nearest_sample(time, times[0], sfreq) for time in (tmin, tmax))
    # One sample of slack: epochs cut "to 1 s" end a sample before it.
    if min(first, last) < -1 or max(first, last) > len(times):
        raise ValueError(
            f"The window from tmin={tmin:g} to tmax={tmax:g} reaches outside the data, which span "
            f"{times[0]:g} to {times[-1]:g} s. Give times within that span, in seconds."
        )
    if tmin > tmax:
        raise ValueError(f"tmin ({tmin:g}) must be less than tmax ({tmax:g}).")
    return slice(max(first, 0), min(last + 1, len(times)))


def _nearest_sample(time: float, start: float, sfreq: float) -> int:
    # Counting from time zero breaks ties as MNE's crop does.
    first = round(start * sfreq)
    shift = round(start * sfreq - first, 3)
    return round(time * sfreq - shift) - first


def check_length(n_times: int, order: int | None) -> None:
    """Raise unless a window of ``n_times`` samples can carry the order."""
    needed = (order or 1) + 2
    if n_times < needed:
        raise ValueError(
            f"Too few samples: the window has {n_times}, and order {order or 1} needs at least "
            f"{needed}. Widen the window (tmin, tmax), use longer epochs or lower the order."
        )
