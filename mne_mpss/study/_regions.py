"""The regions that subjects have in common, and which nodes lie in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import mne
import numpy as np

from ..connectivity import LaggedConnectivity, cortex_of, series_to_test
from ..head import check_labels, containing_labels
from ._places import cluster_places, name_places, to_standard
from ._subjects import Stored, opened

Labels: TypeAlias = Sequence[mne.Label | mne.BiHemiLabel]
Pooling: TypeAlias = Labels | Mapping[str, Labels] | Literal["position"] | None


@dataclass(frozen=True)
class CommonRegions:
    """Names, centres (region, 3) in metres, and for each subject the nodes in each region."""

    names: list[str]
    positions: np.ndarray
    members: dict[str, list[np.ndarray]]


def common_regions(subjects: Mapping[str, Stored], labels: Pooling) -> CommonRegions:
    """Return the regions, once every subject is known to be testable on them."""
    if isinstance(labels, str):
        if labels != "position":
            raise ValueError(
                f'labels must be a list of mne.Label, a dict of them or "position", got {labels!r}.'
            )
        return _by_position(subjects)
    first, members = next(iter(subjects)), {}
    for subject, model in subjects.items():
        own = _labels_of(subject, labels)
        with opened(subject, model) as conn:
            series_to_test(conn)
            own_names, centres, region_of = pool_nodes(conn, own)
        if subject == first:
            names, positions = own_names, centres
        if odd := set(names) ^ set(own_names):
            raise ValueError(
                f"Subjects {first} and {subject} must have labels of the same names, but only one "
                f"has {', '.join(sorted(odd)[:5])}."
            )
        members[subject] = [np.flatnonzero(region_of == own_names.index(name)) for name in names]
    if len(names) < 2:
        raise ValueError("Links need at least two labels.")
    return CommonRegions(names, positions, members)


def pool_nodes(
    conn: LaggedConnectivity, labels: Labels | None
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the regions' names and centres (region, 3), and the region of each node or -1."""
    if labels is None:
        if conn.prior != "labels":
            raise ValueError(
                "Focal nodes differ between subjects. Pass labels to pool them by, or "
                'labels="position".'
            )
        return conn.names, conn.positions, np.arange(len(conn.names))
    names = [label.name for label in labels]
    if None in names or len(set(names)) < len(names):
        raise ValueError("Each label needs a name of its own, to match it across subjects.")
    region_of = containing_labels(cortex_of(conn), conn.source_indices, labels)
    return names, np.array([_centre(conn, label) for label in labels]), region_of


def _centre(conn: LaggedConnectivity, label: mne.Label | mne.BiHemiLabel) -> np.ndarray:
    cortex = cortex_of(conn)
    parts = (label.lh, label.rh) if label.hemi == "both" else (label,)
    rows = [part.vertices + (cortex.n_left_points if part.hemi == "rh" else 0) for part in parts]
    points = cortex.mesh_points[np.concatenate(rows)]
    return points.mean(axis=0) if len(points) else np.zeros(3)


def _labels_of(subject: str, labels: Labels | Mapping[str, Labels] | None) -> Labels | None:
    if isinstance(labels, Mapping):
        if subject not in labels:
            raise ValueError(f"labels has no entry for subject {subject!r}.")
        labels = labels[subject]
    return None if labels is None else check_labels(labels)


def _by_position(subjects: Mapping[str, Stored]) -> CommonRegions:
    places = []
    for subject, model in subjects.items():
        with opened(subject, model) as conn:
            series_to_test(conn)
            places.append(to_standard(conn.positions, cortex_of(conn).mesh_points))
    centres, regions = cluster_places(places)
    members = {
        subject: [np.flatnonzero(region_of == region) for region in range(len(centres))]
        for subject, region_of in zip(subjects, regions, strict=True)
    }
    return CommonRegions(name_places(centres), centres, members)
