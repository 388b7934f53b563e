"""From what a file holds and what the flags say, to the arguments of a fit."""

from argparse import Namespace
from dataclasses import dataclass, replace
from difflib import get_close_matches

import mne

from ..template import cached_forward, place_sensors
from . import _read
from ._cut import Cutting, choose_highpass, cut
from ._log import RunLog

_SPACING = "oct5"


@dataclass(frozen=True)
class Inputs:
    """What is fitted. ``was_continuous`` says that we cut the epochs ourselves."""

    inst: mne.BaseEpochs | mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    background: mne.BaseEpochs | None
    was_continuous: bool

    def window_start(self, tmin: float | None) -> float | None:
        """Return where the analysis starts: the time before events that we cut is background."""
        return 0.0 if tmin is None and self.was_continuous and self.inst.times[0] < 0 else tmin


def gather(
    content: _read.Content | list[mne.io.BaseRaw],
    what: str,
    args: Namespace,
    log: RunLog,
    cap: tuple[mne.channels.DigMontage, str] | None = None,
) -> Inputs:
    """Cut or pick the data, and read or make the rest. ``cap`` is a montage and its origin."""
    noise_cov = None if args.noise_cov is None else _read.read_noise_cov(args.noise_cov)
    parts = content if isinstance(content, list) else [content]
    for part in parts:
        _mark_bad(part.info, args.bads or [], what)
    if bads := parts[0].info["bads"]:
        log.step(f"The channels marked bad were left out: {', '.join(bads)}.")
    if args.forward is not None:
        forward = _read.read_forward(args.forward)
        log.note(f"The forward solution is {args.forward.name}.")
    else:
        sensors = _place(parts, cap or (args.montage, None), log)

    cutting = _cutting(args)
    was_continuous = isinstance(parts[0], mne.io.BaseRaw)
    if was_continuous:
        # Whoever gives both a forward and an epoch length has prepared the file.
        if cutting.highpass is None and None in (args.forward, args.epoch_length):
            cutting = replace(cutting, highpass=choose_highpass(parts, log))
        inst = cut(parts, cutting, what, log)
    else:
        inst = _read.pick_conditions(content, cutting, what)
        if cutting.conditions:
            log.step(f"The data of {' and '.join(map(repr, cutting.conditions))} were used.")
    if args.compare is not None:
        _check_comparison(inst, args.compare, what)
    if not (cutting.lowpass or cutting.resample) and inst.info["lowpass"] < inst.info["sfreq"] / 2:
        log.methods.insert(0, f"The data had been low-passed at {inst.info['lowpass']:.3g} Hz.")
    if not cutting.highpass and (high := inst.info["highpass"]):
        log.methods.insert(0, f"The data had been high-passed at {high:.3g} Hz.")
    background = None
    if args.background is not None:
        length = len(inst.times) / inst.info["sfreq"]
        like_data = Cutting(length, cutting.highpass, cutting.lowpass, cutting.resample)
        background = _read.read_background(args.background, like_data, _cutting(args))
    if args.forward is None:
        forward = cached_forward(sensors, _SPACING)
        layers = "three-layer" if "eeg" in sensors.get_channel_types() else "one-layer"
        log.methods.append(
            f"With no individual anatomy, the forward solution was a {layers} boundary-element "
            "model of a template head, which places a source to about 2 cm."
        )
    if args.noise_cov is not None:
        log.step(f"The noise covariance was read from {args.noise_cov.name}.")
    if args.background is not None:
        log.step(f"The background activity was read from {args.background.name}.")
    return Inputs(inst, forward, noise_cov, background, was_continuous)


def _cutting(args: Namespace) -> Cutting:
    return Cutting(
        args.epoch_length,
        args.highpass,
        args.lowpass,
        args.resample,
        conditions=tuple(dict.fromkeys([*(args.condition or ()), *(args.compare or ())])),
        tmin=args.tmin,
        tmax=args.tmax,
        compared=args.compare is not None,
    )


def _check_comparison(epochs: mne.BaseEpochs, conditions: list[str], what: str) -> None:
    codes = [set(_read.codes_of(epochs, name)) & set(epochs.events[:, 2]) for name in conditions]
    for name, present in zip(conditions, codes, strict=True):
        if not present:
            raise ValueError(f"No epoch of {name!r} is left in {what}, so it cannot be compared.")
    if codes[0] & codes[1]:
        raise ValueError(
            "Some epochs are both {!r} and {!r}. Compare conditions that share none.".format(
                *conditions
            )
        )


def _mark_bad(info: mne.Info, names: list[str], what: str) -> None:
    for name in names:
        if name not in info.ch_names:
            similar = ", ".join(map(repr, get_close_matches(name, info.ch_names, cutoff=0)))
            raise ValueError(f"{what} has no channel {name!r}. The closest names are {similar}.")
    info["bads"] = list(dict.fromkeys([*info["bads"], *names]))


def _place(
    parts: list[mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked],
    cap: tuple[mne.channels.DigMontage | str | None, str | None],
    log: RunLog,
) -> mne.Info:
    """Fit the sensors to the template, and give the data those positions."""
    sensors, notes = place_sensors(parts[0].info, *cap)
    log.note(*notes)
    placed = {channel["ch_name"]: channel["loc"] for channel in sensors["chs"]}
    for part in parts:
        for pick in mne.pick_types(part.info, eeg=True, exclude=[]):
            channel = part.info["chs"][pick]
            channel["loc"][:] = placed.get(channel["ch_name"], float("nan"))
    return sensors
