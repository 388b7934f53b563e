"""Small files in the layout of ds000117, with a known source, coregistration and timing."""

import json
import runpy
import shutil
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

SFREQ = 1100.0
FIRST_SAMP = 248_600
CODES = [5, 13, 17, 6, 14, 18, 7, 15, 19]
KINDS = ["Famous", "Unfamiliar", "Scrambled"] * 3
BLINK_TRIAL = 4
MOMENT = 50e-9
FIDUCIALS = {"Nasion": [0, 0.098, 0], "LPA": [-0.074, 0, 0], "RPA": [0.078, 0, 0]}
SCANNER_CENTRE = np.array([4.0, 21.0, -13.0])


def _affine(rotation, shift):
    return np.block([[np.array(rotation), np.reshape(shift, (3, 1))], [0, 0, 0, 1]])


def _turn(*degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


HEAD_TO_MRI = _affine(_turn(12, -4, 6), [0.002, 0.006, -0.034])


def response(times):
    return np.exp(-0.5 * ((times - 0.17) / 0.03) ** 2)


def picture_samples(n_trials):
    """Counted from 0 at the file's first sample, and off the grid of 250 Hz."""
    return 700 + 903 * np.arange(n_trials)


def source(surfaces):
    """A right posterior vertex: its position and normal in the head frame."""
    surface = mne.read_surface(surfaces / "rh.white", return_dict=True)[2]
    surface = mne.surface.complete_surface_info(surface)
    vertex = np.argmax(surface["rr"] @ [1, -1, 0.5])
    to_head = np.linalg.inv(HEAD_TO_MRI)
    position = mne.transforms.apply_trans(to_head, surface["rr"][vertex] / 1e3)
    return position, to_head[:3, :3] @ surface["nn"][vertex]


def write_subject(root, surfaces, subject="sub-01", n_runs=2, n_trials=9, meg_step=5):
    _write_anatomy(root, surfaces, subject)
    info = _make_info(meg_step)
    position, normal = source(surfaces)
    dipole = mne.Dipole([0], [position], [1], [normal], [100])
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    field, _ = mne.make_forward_dipole(dipole, sphere, info)
    topography = np.zeros(info["nchan"])
    topography[[info.ch_names.index(name) for name in field.ch_names]] = field["sol"]["data"][:, 0]
    for run in range(1, n_runs + 1):
        stem = f"{subject}/ses-meg/meg/{subject}_ses-meg_task-facerecognition_run-{run:02d}"
        raw = _make_raw(info, topography, n_trials, np.random.default_rng(run))
        raw.save(_new(root / f"derivatives/meg_derivatives/{stem}_proc-sss_meg.fif"))
        rows = ["onset\tduration\tonset_sample\tstim_type\ttrigger\tstim_file"] + [
            f"{count / SFREQ:.4f}\t0\t{count}\t{KINDS[i % 9]}\t{CODES[i % 9]}\tmeg/p{i:03d}.bmp"
            for i, count in enumerate(picture_samples(n_trials) + 1)
        ]
        _new(root / f"{stem}_events.tsv").write_bytes("\n".join([*rows, ""]).encode())


def _new(fname):
    fname.parent.mkdir(parents=True, exist_ok=True)
    return fname


def _write_anatomy(root, surfaces, subject):
    anat = root / "derivatives/freesurfer" / subject / "ses-mri/anat"
    for hemi in ("lh", "rh"):
        shutil.copy(surfaces / f"{hemi}.white", _new(anat / f"surf/{hemi}.white"))
        shutil.copy(surfaces / f"{hemi}.sphere", anat / f"surf/{hemi}.sphere.reg")
        is_front = mne.read_surface(surfaces / f"{hemi}.white")[0][:, 1] > 0
        colours = np.array([[200, 0, 0, 0], [0, 0, 200, 0]])
        annot = _new(anat / f"label/{hemi}.aparc.annot")
        nibabel.freesurfer.write_annot(annot, is_front.astype(int), colours, ["back", "front"])
    # FreeSurfer's axes run left, down and forward, and its surface frame starts mid-volume.
    axes = 2.0 * np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
    in_surface = (np.moveaxis(np.indices((96, 96, 96)), 0, -1) - 48) @ axes.T
    brain = np.linalg.norm(in_surface - [0, 0, 6], axis=-1) < 76
    conformed = _affine(axes, SCANNER_CENTRE - axes @ [48, 48, 48])
    for name in ("T1", "aseg"):
        image = nibabel.MGHImage(brain.astype(np.uint8), conformed)
        nibabel.save(image, _new(anat / f"mri/{name}.mgz"))
    # The NIfTI file's axes run backward, up and right, on a slant.
    stored = _affine(_turn(-7, 2, 3) @ [[0, 0, 1], [-1, 0, 0], [0, 1, 0]], [-92, 150, -130])
    stem = root / f"{subject}/ses-mri/anat/{subject}_ses-mri_acq-mprage_T1w"
    nibabel.save(
        nibabel.Nifti1Image(np.zeros((4, 4, 4)), stored), _new(stem.with_suffix(".nii.gz"))
    )
    in_surface = 1e3 * mne.transforms.apply_trans(HEAD_TO_MRI, list(FIDUCIALS.values()))
    voxels = mne.transforms.apply_trans(np.linalg.inv(stored), in_surface + SCANNER_CENTRE)
    sidecar = {
        "dcmmeta_affine": np.eye(4).tolist(),
        "AnatomicalLandmarkCoordinates": dict(zip(FIDUCIALS, voxels.round().tolist(), strict=True)),
    }
    stem.with_suffix(".json").write_text(json.dumps(sidecar))


def _make_info(meg_step):
    helmet = runpy.run_path(str(Path(__file__).parents[1] / "vectorview.py"))["make_info"]()["chs"][
        ::meg_step
    ]
    eeg = [f"EEG{number:03d}" for number in range(1, 75)]
    names = [channel["ch_name"].replace(" ", "") for channel in helmet]
    info = mne.create_info(
        [*names, *eeg, "STI101"], SFREQ, ["mag"] * len(names) + ["eeg"] * 74 + ["stim"]
    )
    for channel, model in zip(info["chs"], helmet, strict=False):
        channel.update({key: model[key] for key in ("loc", "coil_type", "unit")})
    cap = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"].values()
    sites = [0.095 * site / np.linalg.norm(site) + [0, 0, 0.04] for site in cap]
    montage = mne.channels.make_dig_montage(
        dict(zip(eeg, sites, strict=True)), *FIDUCIALS.values(), coord_frame="head"
    )
    info["dev_head_t"] = mne.Transform("meg", "head", _affine(_turn(3, 0, -2), [0, 0.002, 0.04]))
    return info.set_montage(montage)


def _make_raw(info, topography, n_trials, rng):
    onsets = picture_samples(n_trials)
    times = np.arange(onsets[-1] + 1100) / SFREQ
    levels = {"mag": 2e-14, "grad": 5e-13, "eeg": 1e-6, "stim": 0}
    level = np.array([levels[kind] for kind in info.get_channel_types()])[:, None]
    offset, mains = 30 * rng.standard_normal((2, info["nchan"], 1))
    noise = rng.standard_normal((info["nchan"], len(times)))
    data = level * (noise + offset + mains * np.sin(100 * np.pi * times))
    _, veog, ecg, _, trigger = (
        data[info.ch_names.index(name)]
        for name in ("EEG061", "EEG062", "EEG063", "EEG064", "STI101")
    )
    ecg[:] = 0
    for trial, onset in enumerate(onsets):
        wave = response(times - onset / SFREQ)
        data += MOMENT * (KINDS[trial % 9] != "Scrambled") * np.outer(topography, wave)
        ecg += 1e-3 * wave  # a noiseless copy, by which the timing can be read
        veog += 400e-6 * (trial == BLINK_TRIAL) * wave
        trigger[onset - 38 : onset - 20] += CODES[trial % 9]
        trigger[onset - 60 : onset + 200] += (256, 4096, 0)[trial % 3]  # a button is held
    return mne.io.RawArray(data, info, first_samp=FIRST_SAMP)
