"""A subject's parcellation, by its name."""

from difflib import get_close_matches
from pathlib import Path

import mne

from ..cortex import template_atlas
from ..template import SUBJECT

_TEMPLATE_VERTICES = 10242  # in each hemisphere
_NOT_CORTEX = ("unknown", "???", "medial_wall", "corpuscallosum")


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
