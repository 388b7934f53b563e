"""Heads to simulate on, with all 20,484 vertices, and the real recordings that scenes draw on.

The wrong head and the recordings need MNE_MPSS_TEST_DATA to name a folder that holds
``real/sample`` (MNE's sample subject, with fsaverage5's cortex placed in it) and ``real/eegmmidb``
(runs of PhysioNet's EEG Motor Movement/Imagery data set).
"""

import gzip
import io
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.transform import Rotation

from mne_mpss.simulation import make_template_forward, make_template_info, template_subjects_dir

_VISIBLE_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Head:
    """Fields (channel, source, 3) in the head frame, and where the sources lie on the template.

    ``vertices`` count through both hemispheres of fsaverage5. ``scales`` (channel, 1) puts the
    sensor types on one footing.
    """

    info: mne.Info
    fields: np.ndarray
    normals: np.ndarray
    vertices: np.ndarray
    gain: np.ndarray
    scales: np.ndarray

    @property
    def positions(self) -> np.ndarray:
        """The sources on the template's cortex, in its MRI frame."""
        return template_mesh()[0][self.vertices]

    def draw_centres(self, count: int, apart: float, rng: np.random.Generator) -> np.ndarray:
        """Pick sources over ``apart`` metres from each other, among those that are seen best."""
        seen = np.linalg.norm(self.gain / self.scales, axis=0)
        free, centres = np.flatnonzero(seen > np.quantile(seen, 1 - _VISIBLE_SHARE)), []
        positions = self.positions
        while len(centres) < count:
            centres.append(rng.choice(free))
            free = free[np.linalg.norm(positions[free] - positions[centres[-1]], axis=1) > apart]
        return np.array(centres)

    def distances(self, centre: int) -> np.ndarray:
        """Return the distance along the cortex from one source to all."""
        edges = template_mesh()[1]
        return dijkstra(edges, directed=False, indices=self.vertices[centre])[self.vertices]

    def patch(self, centre: int, area: float, turn: float, rng: np.random.Generator) -> np.ndarray:
        """Return the field of an even patch of unit moment, turned by ``turn`` degrees."""
        outwards = np.argsort(self.distances(centre), kind="stable")
        areas = template_mesh()[2][self.vertices[outwards]]
        size = np.searchsorted(np.cumsum(areas), area) + 1
        members = outwards[:size]
        moments = self.normals[members] * areas[:size, np.newaxis] / areas[:size].sum()
        axis = np.cross(moments.sum(axis=0), rng.standard_normal(3))
        rotation = Rotation.from_rotvec(turn * axis / np.linalg.norm(axis), degrees=True)
        return np.einsum("csd,sd->c", self.fields[:, members], rotation.apply(moments))


def real_folder() -> Path | None:
    """Return the folder of real files, if it is there."""
    folder = Path(os.environ.get("MNE_MPSS_TEST_DATA", "")) / "real"
    return folder if (folder / "eegmmidb").is_dir() else None


def _real(name: str) -> Path:
    folder = real_folder()
    if folder is None:
        raise FileNotFoundError("MNE_MPSS_TEST_DATA must name a folder with real/eegmmidb.")
    return folder / name


def read_run(person: int, run: int) -> mne.io.BaseRaw:
    """Read a PhysioNet run, without the zeros at its end, on the template's electrodes."""
    path = _real(f"eegmmidb/S{person:03}R{run:02}.edf")
    file = path if path.exists() else io.BytesIO(gzip.decompress(Path(f"{path}.gz").read_bytes()))
    raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
    mne.datasets.eegbci.standardize(raw)
    raw.set_annotations(None).crop(tmax=raw.times[np.flatnonzero(raw.get_data().any(axis=0))[-1]])
    return raw.set_montage("fsaverage_1005", match_case=False)


def sensor_info(sensors: str, sfreq: float = 250.0) -> mne.Info:
    """Return the template's sensors of that name, or with "recorded" those of PhysioNet."""
    names = read_run(1, 1).ch_names if sensors == "recorded" else sensors
    return make_template_info(names, sfreq)


@cache
def template_mesh() -> tuple[np.ndarray, object, np.ndarray]:
    """Return the template cortex's points, its graph of edge lengths, and each point's area."""
    folder = template_subjects_dir() / "fsaverage5" / "surf"
    (left, lower), (right, upper) = (mne.read_surface(folder / f"{h}.white") for h in ("lh", "rh"))
    points, triangles = np.vstack([left, right]) / 1000, np.vstack([lower, upper + len(left)])
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
    areas = np.bincount(triangles.ravel(), np.repeat(thirds, 3))
    return points, mne.surface.mesh_dist(triangles, points), areas


@cache
def template_forward(sensors: str) -> mne.Forward:
    """Return the forward of 2,052 sources that every scene is inverted with."""
    return make_template_forward(sensor_info(sensors), verbose=False)


@cache
def right_head(sensors: str) -> Head:
    """Return the template head."""
    info = sensor_info(sensors)
    return _as_head(info, make_template_forward(info, "all", verbose=False))


@cache
def wrong_head(sensors: str) -> Head:
    """Return the sample subject's head, with a skull that conducts twice as well."""
    sample, info = _real("sample"), sensor_info(sensors)
    subjects = sample / "subjects"
    path = template_subjects_dir().parent / f"wrong-{sensors}-fwd.fif"
    with mne.use_log_level("error"):
        if not path.exists():
            layers = mne.read_bem_surfaces(
                subjects / "sample_fs5/bem/sample_fs5-1280-1280-1280-bem.fif"
            )
            layers[1]["sigma"] *= 2
            src = mne.setup_source_space("sample_fs5", "all", subjects_dir=subjects, add_dist=False)
            conductor = mne.make_bem_solution(layers)
            trans = sample / "sample-trans.fif"
            forward = mne.make_forward_solution(info, trans, src, conductor, mindist=5)
            mne.write_forward_solution(path, forward)
        return _as_head(info, mne.read_forward_solution(path))


def _as_head(info: mne.Info, forward: mne.Forward) -> Head:
    fields = forward["sol"]["data"].astype(float).reshape(info["nchan"], -1, 3)
    kinds = np.array(info.get_channel_types())
    if "eeg" in kinds:
        fields -= fields.mean(axis=0)
    left, right = forward["src"]
    normals = np.vstack([part["nn"][part["vertno"]] for part in (left, right)])
    gain = np.einsum("csd,sd->cs", fields, normals)
    sizes = {kind: gain[kinds == kind].std() for kind in set(kinds)}
    scales = np.array([[sizes[kind]] for kind in kinds])
    vertices = np.r_[left["vertno"], right["vertno"] + left["np"]]
    return Head(info, fields, normals, vertices, gain, scales)
