"""Read or make what a fit needs beside its data."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import mne

from ..head import SUBJECT, make_forward, template_atlas
from ..io import Loaded, read_background, read_forward, read_noise_cov
from ..prepare import attach, history_of, note
from ._options import Options

_TEMPLATE_VERTICES = 10242  # in each hemisphere
_NOT_CORTEX = ("unknown", "???", "medial_wall", "corpuscallosum")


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
    elif not isinstance(forward, mne.Forward):
        note(history, f"The forward solution is {forward.name}.")
        forward = read_forward(forward)
    attach(history, data.inst.info)
    return Inputs(data.inst, forward, noise_cov, background)


def read_labels(
    subject: str | None, parc: str, names: list[str] | None, subjects_dir: Path | None
) -> list[mne.Label]:
    """Read a subject's parcellation: the named regions, or all that are cortex."""
    if not subject:
        raise ValueError("The forward solution names no subject, so --parc cannot be found.")
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if folder:
        labels = _read_annot(subject, parc, Path(folder))
    elif (subject, parc) == (SUBJECT, "aparc"):
        labels = template_atlas()
    else:
        holder = "fsaverage" if subject == SUBJECT else subject
        raise ValueError(f"--parc needs --subjects-dir, the folder that holds {holder}.")
    by_name = {label.name: label for label in labels}
    if names is None:
        return [label for label in labels if not label.name.lower().startswith(_NOT_CORTEX)]
    for name in names:
        if name not in by_name:
            similar = ", ".join(get_close_matches(name, by_name, cutoff=0))
            raise ValueError(f"{parc} has no region {name!r}. The closest names are {similar}.")
    return [by_name[name] for name in names]


def _read_annot(subject: str, parc: str, folder: Path) -> list[mne.Label]:
    if subject != SUBJECT or (folder / subject).exists():
        return mne.read_labels_from_annot(subject, parc, subjects_dir=folder, verbose="warning")
    # The template's vertices are the first of fsaverage's, which more people have.
    labels = mne.read_labels_from_annot("fsaverage", parc, subjects_dir=folder, verbose="warning")
    return [
        mne.Label(vertices, hemi=label.hemi, name=label.name, subject=subject, color=label.color)
        for label in labels
        if len(vertices := label.vertices[label.vertices < _TEMPLATE_VERTICES])
    ]
