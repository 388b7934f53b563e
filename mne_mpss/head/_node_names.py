"""Names for nodes, from vertex numbers or from a parcellation."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from ._atlas import is_template, mni_positions, template_labels
from ._cortex import Cortex
from ._labels import AnyLabel, check_labels, containing_labels


def vertex_names(cortex: Cortex, sources: np.ndarray) -> list[str]:
    """Name sources by hemisphere and vertex number, as in ``lh-1234``."""
    places = cortex.hemi_and_vertex(sources)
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


def read_parcellation(
    cortex: Cortex, labels: str | Sequence[AnyLabel], subjects_dir: str | Path | None
) -> list[AnyLabel]:
    """Return ``labels`` as a list, reading them first where they name a parcellation."""
    if not isinstance(labels, str):
        return check_labels(labels)
    if labels == "aparc" and is_template(cortex):
        return list(template_labels(cortex))
    if cortex.subject is None:
        raise ValueError(
            f"The source space names no subject, so the parcellation {labels!r} cannot be "
            "found. Pass the labels from mne.read_labels_from_annot instead."
        )
    return mne.read_labels_from_annot(
        cortex.subject, labels, subjects_dir=subjects_dir, verbose=False
    )


def with_anatomy(
    cortex: Cortex, labels: Sequence[AnyLabel] | None, subjects_dir: str | Path | None
) -> Cortex:
    """Return the cortex with each source's region and MNI coordinates, as far as they are known.

    Without ``labels``, a person's own Desikan-Killiany atlas is read if it is there.
    """
    if labels is None and cortex.kind == "surface" and not is_template(cortex):
        with suppress(OSError, KeyError, ValueError):  # no such atlas, or one of another mesh
            return with_anatomy(
                cortex, read_parcellation(cortex, "aparc", subjects_dir), subjects_dir
            )
    if labels is not None:
        sources = np.arange(len(cortex.normals))
        found = containing_labels(cortex, sources, labels)
        regions = [
            (index >= 0 and labels[index].name) or f"medialwall-{hemi}"
            for index, (hemi, _) in zip(found, cortex.hemi_and_vertex(sources), strict=True)
        ]
        cortex = replace(cortex, regions=regions)
    mni = mni_positions(cortex, subjects_dir)
    return replace(cortex, mni=mni) if np.isfinite(mni).all() else cortex


def anatomical_names(cortex: Cortex, sources: np.ndarray, labels: Sequence[AnyLabel]) -> list[str]:
    """Name sources after the labels that hold them, and the others by their vertices."""
    found = containing_labels(cortex, sources, labels)
    return number_repeats(
        [
            (index >= 0 and labels[index].name) or fallback
            for index, fallback in zip(found, vertex_names(cortex, sources), strict=True)
        ]
    )
