"""Names for nodes, from vertex numbers or from a parcellation."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..prepare._cortex import Cortex
from ..prepare._label_check import check_label

_LABEL_TYPES = (mne.Label, mne.BiHemiLabel)


def check_labels(labels: Any) -> list[Any]:
    """Return one label or several as a list."""
    if isinstance(labels, _LABEL_TYPES):
        return [labels]
    listed = list(labels) if isinstance(labels, Iterable) else [labels]
    if not listed or not all(isinstance(label, _LABEL_TYPES) for label in listed):
        raise TypeError(
            "labels must be a list of one or more mne.Label, such as "
            f"mne.read_labels_from_annot returns, got {labels!r:.80}."
        )
    return listed


def check_has_surface(cortex: Cortex) -> None:
    """Refuse to look up labels among sources that are not vertices of a surface."""
    if cortex.kind == "discrete":
        raise ValueError("Labels need a surface source space, and this model's is discrete.")


def vertex_names(cortex: Cortex, sources: np.ndarray) -> list[str]:
    """Name sources by hemisphere and vertex number, as in ``lh-1234``."""
    places = _hemi_and_vertex(cortex, sources)
    return [f"{'point' if cortex.kind == 'discrete' else hemi}-{vertex}" for hemi, vertex in places]


def number_repeats(names: Sequence[str]) -> list[str]:
    """Tell equal names apart with a suffix, as in ``cuneus-lh (2)``."""
    counts, taken, distinct = Counter(names), set(names), []
    for name in names:
        numbered, number = name, 0
        while counts[name] > 1 and numbered in taken:
            number += 1
            numbered = f"{name} ({number})"
        taken.add(numbered)
        distinct.append(str(numbered))
    return distinct


def containing_labels(cortex: Cortex, sources: np.ndarray, labels: Sequence[Any]) -> np.ndarray:
    """Return the index of the first label that holds each source, or -1."""
    check_has_surface(cortex)
    places = _hemi_and_vertex(cortex, sources)
    found = np.full(len(places), -1)
    for index, label in enumerate(labels):
        check_label(cortex, label)
        for part in (label.lh, label.rh) if label.hemi == "both" else (label,):
            inside = [hemi == part.hemi and vertex in part.vertices for hemi, vertex in places]
            found[np.array(inside, bool) & (found < 0)] = index
    return found


def read_parcellation(cortex: Cortex, labels: Any, subjects_dir: str | Path | None) -> list[Any]:
    """Return ``labels`` as a list, reading them first where they name a parcellation."""
    if not isinstance(labels, str):
        return check_labels(labels)
    if cortex.subject is None:
        raise ValueError(
            f"The source space names no subject, so the parcellation {labels!r} cannot be "
            "found. Pass the labels from mne.read_labels_from_annot instead."
        )
    return mne.read_labels_from_annot(
        cortex.subject, labels, subjects_dir=subjects_dir, verbose=False
    )


def anatomical_names(cortex: Cortex, sources: np.ndarray, labels: Sequence[Any]) -> list[str]:
    """Name sources after the labels that hold them, and the others by their vertices."""
    found = containing_labels(cortex, sources, labels)
    return number_repeats(
        [
            (index >= 0 and labels[index].name) or fallback
            for index, fallback in zip(found, vertex_names(cortex, sources), strict=True)
        ]
    )


def _hemi_and_vertex(cortex: Cortex, sources: np.ndarray) -> list[tuple[str, int]]:
    vertices, n_left = np.concatenate(cortex.vertices), len(cortex.vertices[0])
    return [("lh" if source < n_left else "rh", int(vertices[source])) for source in sources]
