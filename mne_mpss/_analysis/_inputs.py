"""Read or make what a fit needs beside its data."""

from dataclasses import dataclass

import mne

from ..io import Loaded, read_background, read_forward, read_noise_cov
from ..prepare import attach, history_of, note, step
from ..template import make_forward
from ._options import Options


@dataclass(frozen=True)
class Inputs:
    """What is fitted."""

    inst: mne.BaseEpochs | mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    background: mne.BaseEpochs | None


def gather(data: Loaded, options: Options) -> Inputs:
    """Return the inputs, and add where they come from to the data's history."""
    history, forward = history_of(data.inst.info), options.forward
    noise_cov = background = None
    if options.noise_cov is not None:
        noise_cov = read_noise_cov(options.noise_cov)
        note(history, f"The noise covariance was read from {options.noise_cov.name}.")
    if options.background is not None:
        background = read_background(options.background, data)
        note(history, f"The background activity was read from {options.background.name}.")
    if forward is None:
        forward = make_forward(data.inst.info, verbose="warning")  # reading has logged its choices
        layers = "three-layer" if "eeg" in forward["info"].get_channel_types() else "one-layer"
        step(
            history,
            f"With no individual anatomy, the forward solution was a {layers} boundary-element "
            "model of a template head, which places a source to about 2 cm.",
        )
    elif not isinstance(forward, mne.Forward):
        note(history, f"The forward solution is {forward.name}.")
        forward = read_forward(forward)
    attach(history, data.inst.info)
    return Inputs(data.inst, forward, noise_cov, background)
