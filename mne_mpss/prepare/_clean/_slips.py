"""Warn about inputs that can be fitted but are probably not what the user meant."""

import mne
import numpy as np
from mne.transforms import apply_trans

from ..._utils.warn import warn
from .._moments import covariance, variances_along
from .._read._channels import Channels
from .._read._sensors import Sensors

# The unit that MNE expects, the usual slip, and an RMS that no recording reaches.
_UNITS = {"eeg": ("volts", "µV", 0.5), "mag": ("T", "fT", 1e-4), "grad": ("T/m", "fT/cm", 1e-2)}
_HEAD_MOVEMENT = 0.01  # metres
_SHORTEST_BASELINE = 10  # samples
_USE_THE_BASELINE = "Take the noise from this recording's baseline, or pick MEG only."


def warn_if_oversampled(info: mne.Info, order: int | None) -> None:
    """Warn when the lags cover too little of the fastest cycle in the data."""
    sfreq, lowpass = info["sfreq"], info["lowpass"]
    n_lags = order or 5
    if lowpass and sfreq > 12 * lowpass and n_lags / sfreq < 1 / (3 * lowpass):
        decim = int(sfreq / (3 * lowpass))
        warn(
            f"At {sfreq:g} Hz, {n_lags} lags span only {1e3 * n_lags / sfreq:.3g} ms, while the "
            f"data are low-passed at {lowpass:g} Hz: the model would describe the filter and miss "
            f"slower links. Call decimate({decim}) first, or on a Raw resample({sfreq / decim:g}), "
            f"for lags that span {1e3 * n_lags * decim / sfreq:.3g} ms."
        )


def warn_of_positions(info: mne.Info, forward: mne.Forward, channels: Channels) -> None:
    """Warn about electrodes that are not in metres, and about a forward for another head pose."""
    rows = channels.rows_in(info.ch_names, "data")
    in_data = np.array([info["chs"][row]["loc"][:3] for row in rows])
    for what, positions in (("forward", channels.positions), ("data", in_data)):
        electrodes = positions[channels.is_eeg & np.isfinite(positions).all(axis=1)]
        width = np.ptp(electrodes, axis=0).max() if len(electrodes) else 0
        if width > 1:
            warn(
                f"The electrode positions in the {what} span {width:.0f} m, so their unit is "
                "probably mm or cm. MNE expects metres: set a montage in metres (set_montage) "
                "and make the forward from it."
            )
            break
    poses = info["dev_head_t"], forward["info"].get("dev_head_t")
    if not channels.is_eeg.all() and all(pose is not None for pose in poses):
        ours, theirs = (apply_trans(pose, channels.positions[~channels.is_eeg]) for pose in poses)
        shift = np.linalg.norm(ours - theirs, axis=1).mean()
        if shift > _HEAD_MOVEMENT:
            warn(
                f"The head position (dev_head_t) differs between data and forward by "
                f"{1e3 * shift:.0f} mm at the sensors. Make the forward from this recording's info."
            )


def warn_of_levels(sensors: Sensors, times: np.ndarray, noise_cov: mne.Covariance | None) -> None:
    """Warn when the size of a sensor type is out of line with nature or with its noise."""
    rms = _type_rms(sensors, sensors.window_moment)
    noise_matrix = sensors.background_cov if sensors.noise is None else sensors.noise
    noise = rms if noise_matrix is None else _type_rms(sensors, noise_matrix)
    ratios = {kind: rms[kind] / noise[kind] for kind in rms}
    messages = [_unit_slip(kind, rms[kind], ratios[kind]) for kind in rms]
    messages.append(_imbalance(ratios))
    # A diagonal covariance is often a nominal level, which may well exceed the data.
    if noise_cov is not None and noise_cov.data.ndim == 2:
        messages += [_excess(kind, ratios[kind], 0.6) for kind in rms]
        before = sensors.samples[..., : np.sum(times < 0)]
        if "eeg" in rms and len(rms) > 1 and before.shape[2] >= _SHORTEST_BASELINE:
            baseline = _type_rms(sensors, covariance(before))["eeg"]
            messages.append(_excess("eeg", baseline / noise["eeg"], 0.7))
    if message := next(filter(None, messages), None):
        warn(message)


def _type_rms(sensors: Sensors, cov: np.ndarray) -> dict[str, float]:
    power = variances_along(sensors.projector, cov)
    masks = sensors.channels.by_type()
    return {kind: max(power[mask].mean(), 1e-100) ** 0.5 for kind, mask in masks.items()}


def _unit_slip(kind: str, rms: float, over_noise: float) -> str | None:
    unit, slip, limit = _UNITS[kind]
    advice = f"Check the units: MNE expects {unit}, not {slip}."
    if rms > limit:
        return f"The {kind} data have an RMS of {rms:.2g} {unit}, which no recording has. {advice}"
    if over_noise > 700:
        return (
            f"The {kind} data are {over_noise:.2g} times as large as their noise. {advice} An "
            "empty-room covariance has the same effect on EEG."
        )
    if over_noise < 2e-3:
        return f"The {kind} noise is {1 / over_noise:.2g} times as large as the data. {advice}"
    return None


def _imbalance(ratios: dict[str, float]) -> str | None:
    low, high = min(ratios, key=ratios.__getitem__), max(ratios, key=ratios.__getitem__)
    if ratios[high] < 20 * max(ratios[low], 1):
        return None
    return (
        f"The {high} data are {ratios[high]:.0f} times their noise and the {low} data "
        f"{ratios[low]:.2g} times, so the {high} channels dominate the fit. An empty-room or ad "
        f"hoc covariance does not describe EEG noise. {_USE_THE_BASELINE}"
    )


def _excess(kind: str, over_noise: float, limit: float) -> str | None:
    if not 1e-5 < over_noise < limit:
        return None
    return (
        f"The noise covariance gives the {kind} channels {over_noise**-2:.2g} times the power "
        "that the data have. It may be filtered otherwise, or be that of an empty room, which "
        f"does not describe EEG; or evoked.nave is wrong. {_USE_THE_BASELINE}"
    )
