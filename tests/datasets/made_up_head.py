"""A small head in the layouts of sa_nyhead.mat and sa.mat, with a gain known in closed form."""

import h5py
import mne
import numpy as np
from scipy.io import savemat
from scipy.spatial import ConvexHull

FIDUCIALS_MM = np.array([[1.0, 84, -38], [-81, -19, -48], [83, -16, -44], [0, -17, -46]])
SOURCES_PER_HEMI = {"1K": 60, "2K": 200, "5K": 300, "10K": 400}
REGIONS = ["Left Back", "Left Front", "Right Back", "Right Front", "Subcortical"]


def potentials(electrodes, sources):
    """Of unit dipoles along x, y and z in an endless medium: (electrode, source, 3), V/(A·m)."""
    offsets = electrodes[:, None] - sources
    return offsets / (4 * np.pi * 0.33 * np.linalg.norm(offsets, axis=2, keepdims=True) ** 3)


def make_structure(surfaces):
    """The structure as MATLAB shows it: millimetres, and float indices that start at 1."""
    rng = np.random.default_rng(0)
    hemis = [
        mne.surface.complete_surface_info(mne.read_surface(fname, return_dict=True)[2])
        for fname in (surfaces / "lh.white", surfaces / "rh.white")
    ]
    sphere, n_left = mne.read_surface(surfaces / "lh.sphere")[0], hemis[0]["np"]
    points = np.concatenate([hemi["rr"] for hemi in hemis])
    cap = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    outward = np.array([site / np.linalg.norm(site) for site in cap.values()])
    gain = potentials(0.09 * outward, points / 1e3) / 1e3
    regions = 1 + (points[:, 1] > 0) + 2 * (np.arange(len(points)) >= n_left)
    sa = {
        "cortex75K": {
            "vc": points,
            "normals": np.concatenate([hemi["nn"] for hemi in hemis]),
            "tri": 1.0 + np.concatenate([hemis[0]["tris"], hemis[1]["tris"] + n_left]),
            "V_fem": gain - gain.mean(axis=0),
            "in_HO": np.where(points[:, 2] < -20, 0.0, regions)[:, None],
        },
        "HO_labels": REGIONS,
        "clab_electrodes": list(cap),
        "locs_3D": np.c_[90 * outward, outward],
        "naspalparori": FIDUCIALS_MM,
        "head": {"vc": 90 * outward, "tri": 1.0 + ConvexHull(outward).simplices},
    }
    for name, count in SOURCES_PER_HEMI.items():
        half = rng.choice(n_left, count, replace=False)
        triangles = ConvexHull(sphere[half]).simplices
        inward = np.linalg.det(sphere[half][triangles]) < 0
        triangles[inward] = triangles[inward, ::-1]
        shuffle = rng.permutation(2 * count)
        sa[f"cortex{name}"] = {
            "in_from_cortex75K": 1.0 + np.r_[half, half + n_left][None, shuffle],
            "tri": 1.0 + np.argsort(shuffle)[np.r_[triangles, triangles + count]],
        }
    return sa


def as_benchmark(sa):
    """Rename the sensors' fields as in sa.mat, add MEG, and drop what that file may lack."""
    cortex = {key: sa["cortex75K"][key] for key in ("vc", "normals", "tri")}
    cortex["EEG_V_fem"] = sa["cortex75K"]["V_fem"]
    cortex["MEG_V_bem"] = np.random.default_rng(1).standard_normal((7, len(cortex["vc"]), 3))
    return {key: value for key, value in sa.items() if key.startswith("cortex")} | {
        "cortex75K": cortex,
        "EEG_clab_electrodes": sa["clab_electrodes"],
        "EEG_locs_3D": sa["locs_3D"],
        "MEG_clab_electrodes": [f"MLC1{number}" for number in range(7)],
    }


def write_v5(fname, sa):
    cells = {key: np.array(value, object) for key, value in sa.items() if isinstance(value, list)}
    savemat(fname, {"sa": sa | cells})
    return fname


def write_v73(fname, sa):
    with h5py.File(fname, "w", userblock_size=512) as file:
        _write_group(file.create_group("sa"), sa, file.create_group("#refs#"))
    with fname.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return fname


def _write_group(group, fields, refs):
    for key, value in fields.items():
        if isinstance(value, dict):
            _write_group(group.create_group(key), value, refs)
        elif isinstance(value, list):
            cells = group.create_dataset(key, (len(value), 1), h5py.ref_dtype)
            for row, text in enumerate(value):
                codes = np.array([[ord(letter)] for letter in text], np.uint16)
                cells[row, 0] = refs.create_dataset(str(len(refs)), data=codes).ref
        else:
            group[key] = value.T
