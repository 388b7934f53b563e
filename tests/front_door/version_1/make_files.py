"""Write the files that pin format version 1, from made-up data.

They stand for files that users have saved, so once the version is released they are never made
again: a change of format gets a new version and a new folder.
"""

import json
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import ConvexHull

from mne_mpss import make_mpss

FOLDER = Path(__file__).parent
N_CHANNELS, N_PER_HEMI = 12, 14


def made_up_forward(info, rng):
    """Two balls of radial sources, with a random gain."""
    normals = rng.standard_normal((N_PER_HEMI, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    triangles = ConvexHull(normals).simplices
    hemis = [
        {
            "type": "surf",
            "id": number,
            "coord_frame": mne.io.constants.FIFF.FIFFV_COORD_HEAD,
            "subject_his_id": "made_up",
            "rr": 0.04 * normals + [shift, 0, 0],
            "nn": normals,
            "tris": triangles,
            "use_tris": triangles,
            "np": N_PER_HEMI,
            "nuse": N_PER_HEMI,
            "vertno": np.arange(N_PER_HEMI),
            "inuse": np.ones(N_PER_HEMI, int),
        }
        for number, shift in [(101, -0.042), (102, 0.042)]
    ]
    gain = 100 * rng.standard_normal((N_CHANNELS, 2 * N_PER_HEMI))
    return mne.Forward(
        sol={"data": gain, "row_names": info.ch_names, "nrow": len(gain), "ncol": gain.shape[1]},
        info=info,
        src=mne.SourceSpaces(hemis),
        nchan=N_CHANNELS,
        nsource=2 * N_PER_HEMI,
        source_ori=mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI,
        surf_ori=True,
        coord_frame=mne.io.constants.FIFF.FIFFV_COORD_HEAD,
        source_rr=np.vstack([hemi["rr"] for hemi in hemis]),
        source_nn=np.vstack([normals, normals]),
        mri_head_t=mne.Transform("mri", "head"),
    )


def made_up_info():
    return mne.create_info([f"E{number}" for number in range(N_CHANNELS)], 100.0, "eeg")


def made_up_labels():
    return [mne.Label([2, 3], hemi="lh", name="gauche é"), mne.Label([5], hemi="rh", name="=droit")]


def made_up_epochs(forward, rng):
    """A left source that drives a right one."""
    x = 1e-8 * rng.standard_normal((20, 2, 26))
    for t in range(1, x.shape[2]):
        x[:, :, t] += x[:, :, t - 1] @ np.array([[0.5, 0.0], [0.7, 0.3]]).T
    data = forward["sol"]["data"][:, [2, N_PER_HEMI + 5]] @ x[:, :, 10:]
    return mne.EpochsArray(data + 5e-7 * rng.standard_normal(data.shape), made_up_info())


def probe():
    """An Evoked to apply the models to, made without a random generator."""
    data = 1e-6 * np.sin(np.outer(np.arange(1, N_CHANNELS + 1), np.arange(16)) / 5)
    return mne.EvokedArray(data, made_up_info())


def connectivity_values(conn):
    return {
        "names": conn.names,
        "coef": conn.coef[:3, :3].tolist(),
        "positions": conn.positions[:3].tolist(),
        "extents": conn.extents[:3].tolist(),
        "signs": conn.signs.tolist(),
        "time_courses": conn.time_courses[0, :2, :3].tolist(),
        "between": conn.between(targets=[N_PER_HEMI + 5], sources=[2]).tolist(),
        "pdc": conn.pdc([10])[:2, :2].tolist(),
        "whiteness_p": conn.diagnose().whiteness_p,
    }


def model_values(model):
    return {
        "state": model.penalties.state,
        "objective": model.objective[-1],
        "estimate": model.apply(probe()).data[2, :4].tolist(),
    }


def main():
    rng = np.random.default_rng(0)
    forward = made_up_forward(made_up_info(), rng)
    epochs = made_up_epochs(forward, rng)
    cov = mne.make_ad_hoc_cov(epochs.info, std={"eeg": 5e-7})
    fits = {
        "uniform": {"n_components": 4},
        "focal": {"prior": "focal"},
        "labels": {"prior": made_up_labels(), "solver": "em"},
    }
    values = {}
    for prior, options in fits.items():
        model = make_mpss(epochs, forward, cov, order=2, **options)
        model.save(FOLDER / f"{prior}-mpss.h5", overwrite=True)
        model.connectivity.save(FOLDER / f"{prior}-conn.h5", overwrite=True)
        values[prior] = model_values(model) | connectivity_values(model.connectivity)
    lines = [f"{json.dumps(prior)}: {json.dumps(found)}" for prior, found in values.items()]
    (FOLDER / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
