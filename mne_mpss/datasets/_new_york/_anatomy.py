"""The cortex of the New York head as an MNE source space and a FreeSurfer subject."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.freesurfer import write_annot

from .._subject import copy_into_subject
from ._matfile import Structure

SUBJECT = "new_york"
STAMP = "New York head"  # in place of the date, so that writing twice gives the same bytes


def read_source_space(sa: Structure, resolution: str) -> tuple[mne.SourceSpaces, np.ndarray]:
    """Return the source space in the MNI frame, and each source's row in the dense mesh."""
    points = sa.array("cortex75K.vc", (None, 3)).astype(float) / 1e3
    normals = sa.array("cortex75K.normals", points.shape).astype(float)
    triangles = sa.indices("cortex75K.tri", (None, 3), len(points))
    subset = sa.indices(f"cortex{resolution}.in_from_cortex75K", (None,), len(points))
    # The coarse triangles index the subset in its stored order, which is not sorted.
    coarse = subset[sa.indices(f"cortex{resolution}.tri", (None, 3), len(subset))]
    rows = np.unique(subset)
    n_left = _count_left(sa, points, triangles)
    hemispheres = []
    for ident, start, stop in (
        (FIFF.FIFFV_MNE_SURF_LEFT_HEMI, 0, n_left),
        (FIFF.FIFFV_MNE_SURF_RIGHT_HEMI, n_left, len(points)),
    ):
        hemisphere = _hemisphere(
            points[start:stop],
            normals[start:stop],
            _within(triangles, start, stop),
            _within(coarse, start, stop),
            _within(rows[:, None], start, stop).ravel(),
        )
        hemispheres.append(hemisphere | {"id": ident})
    return mne.SourceSpaces(hemispheres), rows


def _count_left(sa: Structure, points: np.ndarray, triangles: np.ndarray) -> int:
    """Find where the left hemisphere's vertices end: at the place that no triangle spans."""
    opened, closed = (
        np.bincount(ends, minlength=len(points)) for ends in (triangles.min(1), triangles.max(1))
    )
    gaps = 1 + np.flatnonzero(np.cumsum(opened - closed)[:-1] == 0)
    if len(gaps):
        n_left = int(gaps[np.argmin(np.abs(gaps - len(points) / 2))])
        if points[:n_left, 0].mean() < points[n_left:, 0].mean():
            return n_left
    raise sa.error("sa.cortex75K is not a left hemisphere followed by a right one")


def _within(indices: np.ndarray, start: int, stop: int) -> np.ndarray:
    return indices[((indices >= start) & (indices < stop)).all(axis=1)] - start


def _facing_out(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    signed_volume = np.linalg.det((points - points.mean(axis=0))[triangles]).sum()
    return np.ascontiguousarray(triangles if signed_volume > 0 else triangles[:, ::-1])


def _hemisphere(
    points: np.ndarray,
    normals: np.ndarray,
    triangles: np.ndarray,
    coarse: np.ndarray,
    vertices: np.ndarray,
) -> dict[str, object]:
    # Which way the file's normals and triangles face is not documented. MNE's face outward.
    outward = np.sign(np.sum(normals * (points - points.mean(axis=0))))
    return {
        "type": "surf",
        "coord_frame": FIFF.FIFFV_COORD_MRI,
        "subject_his_id": SUBJECT,
        "np": len(points),
        "rr": points,
        "nn": outward * normals / np.linalg.norm(normals, axis=1, keepdims=True),
        "ntri": len(triangles),
        "tris": _facing_out(points, triangles),
        "nuse": len(vertices),
        "vertno": vertices,
        "inuse": np.isin(np.arange(len(points)), vertices).astype(int),
        "nuse_tri": len(coarse),
        "use_tris": _facing_out(points, coarse),
        **dict.fromkeys(("nearest", "nearest_dist", "pinfo", "patch_inds", "dist", "dist_limit")),
    }


def write_subject(sa: Structure, src: mne.SourceSpaces, subjects_dir: Path) -> None:
    """Write the cortex and, where the file has them, the scalp and the atlas."""
    with tempfile.TemporaryDirectory() as name:
        draft = Path(name)
        for part in ("surf", "bem", "label"):
            (draft / part).mkdir()
        for hemi, space in zip(("lh", "rh"), src, strict=True):
            fname = draft / "surf" / f"{hemi}.white"
            mne.write_surface(fname, 1e3 * space["rr"], space["tris"], STAMP)
        if "head.vc" in sa:
            scalp = sa.array("head.vc", (None, 3)).astype(float)
            triangles = _facing_out(scalp, sa.indices("head.tri", (None, 3), len(scalp)))
            mne.write_surface(draft / "bem" / "outer_skin.surf", scalp, triangles, STAMP)
        if "cortex75K.in_HO" in sa and "HO_labels" in sa:
            _write_atlas(sa, src, draft / "label")
        files = {str(file.relative_to(draft)): file for file in draft.glob("*/*")}
        copy_into_subject(files, subjects_dir / SUBJECT)


def _write_atlas(sa: Structure, src: mne.SourceSpaces, folder: Path) -> None:
    names = sa.strings("HO_labels")
    n_left, n_right = src[0]["np"], src[1]["np"]
    regions = sa.indices("cortex75K.in_HO", (n_left + n_right,), len(names), lowest=0)
    # An annotation identifies a region by its colour, so all must differ, and none be black.
    codes = 1 + np.random.default_rng(0).choice(2**24 - 1, len(names), replace=False)
    colours = np.c_[codes % 256, codes // 256 % 256, codes // 256**2, np.zeros_like(codes)]
    for hemi, part in (("lh", regions[:n_left]), ("rh", regions[n_left:])):
        write_annot(folder / f"{hemi}.HarvardOxford.annot", part, colours, names)
