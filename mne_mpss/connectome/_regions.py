"""The regions of a connectome: their names, their sources and their places."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..head import (
    LOBES,
    AnyLabel,
    Cortex,
    label_sources,
    lobe_of,
    mni_positions,
    number_repeats,
    read_parcellation,
    region_names,
    template_atlas,
)

_NOT_CORTEX = re.compile(r"unknown|\?\?\?|medial_?wall|corpuscallosum", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Regions:
    """Sets of sources on a cortex, which may overlap and need not cover it.

    Attributes
    ----------
    names : list of str
        All different.
    members : array of bool, shape (region, N)
        Which sources each holds.
    centres : array of int, shape (region,)
        The source of each that is nearest to its centre of mass.
    mni : array, shape (region, 3)
        The MNI305 coordinates of those in mm, or NaN.
    cortex : Cortex
        Where the sources lie.
    """

    names: list[str]
    members: np.ndarray
    centres: np.ndarray
    mni: np.ndarray
    cortex: Cortex

    @property
    def positions(self) -> np.ndarray:
        """The centres in metres in the MRI frame, shape (region, 3)."""
        return self.cortex.positions[self.centres]

    @property
    def is_desikan_killiany(self) -> bool:
        """Whether the regions have the names of that atlas."""
        return set(self.names) == {label.name for label in template_atlas()}

    @property
    def source_area(self) -> float:
        """The area of cortex that a source stands for, in m²."""
        corners = self.cortex.mesh_points[self.cortex.mesh_triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        return float(np.linalg.norm(normals, axis=1).sum() / 2 / self.members.shape[1])

    def by_lobe(self) -> tuple[np.ndarray, list[str]]:
        """Order the regions by side, lobe and from front to back, and name each one's lobe.

        Where the lobes are not known, there are only the sides, "L" and "R".
        """
        lobes = list(map(lobe_of, region_names(self.cortex, self.centres) or self.names))
        known = [lobe or "" for lobe in lobes] if all(lobes) else [""] * len(lobes)
        is_right = self.centres >= len(self.cortex.vertices[0])
        ranks = [("", *LOBES).index(lobe) for lobe in known]
        order = np.lexsort(np.array([-self.positions[:, 1], ranks, is_right]))
        return order, [f"{'R' if is_right[k] else 'L'} {known[k]}".strip() for k in order]


def read_regions(
    cortex: Cortex, labels: str | Sequence[AnyLabel] | None, subjects_dir: str | Path | None
) -> Regions:
    """Return the regions of some labels, of a named atlas, or else of Desikan and Killiany's."""
    if cortex.kind != "surface":
        raise ValueError(
            "A connectome needs an atlas on a cortical surface, and the forward's source space is "
            "discrete. Make the forward on a surface, as make_forward does."
        )
    if labels is None or isinstance(labels, str):
        labels = _read_atlas(cortex, "aparc" if labels is None else labels, subjects_dir)
    labels = read_parcellation(cortex, labels, subjects_dir)
    if len(labels) < 2:
        raise ValueError("A connectome needs at least two regions. Give more labels.")
    members = np.zeros((len(labels), len(cortex.normals)), bool)
    positions, centres = cortex.positions, np.zeros(len(labels), int)
    for region, label in enumerate(labels):
        sources = label_sources(cortex, label)
        members[region, sources] = True
        offsets = positions[sources] - positions[sources].mean(axis=0)
        centres[region] = sources[np.linalg.norm(offsets, axis=1).argmin()]
    names = number_repeats([label.name or f"region {k}" for k, label in enumerate(labels)])
    return Regions(names, members, centres, mni_positions(cortex, subjects_dir)[centres], cortex)


def _read_atlas(cortex: Cortex, name: str, subjects_dir: str | Path | None) -> list[AnyLabel]:
    try:
        labels = read_parcellation(cortex, name, subjects_dir)
    except (OSError, KeyError) as error:
        raise ValueError(
            f"There is no atlas {name!r} for subject {cortex.subject!r}. Give the subjects_dir "
            f"that holds {cortex.subject}/label/lh.{name}.annot, or labels as a list of mne.Label."
        ) from error
    return [label for label in labels if not _NOT_CORTEX.search(label.name)]
