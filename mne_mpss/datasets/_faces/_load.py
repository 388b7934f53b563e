"""From the downloaded faces to Epochs and a Forward, with no FreeSurfer program."""

import json
import tempfile
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ..._utils.checks import check_number
from ..._utils.compat import within_conductor
from ..._utils.messages import warn
from .._download import PathLike, copy_into_subject
from ._epochs import read_epochs
from ._fetch import (
    FREESURFER_FILES,
    Selection,
    faces_folder,
    freesurfer_file,
    run_names,
    subject_files,
    subject_names,
    t1_files,
)

FIDUCIALS = {
    "Nasion": FIFF.FIFFV_POINT_NASION,
    "LPA": FIFF.FIFFV_POINT_LPA,
    "RPA": FIFF.FIFFV_POINT_RPA,
}
MAX_FIDUCIAL_ERROR = 0.015
ELECTRODE_GAP = (0.005, 0.04)  # metres within which the nearest electrode is plausible
SHELL_MARGINS_MM = {"inner_skull": 4.0, "outer_skull": 10.0, "outer_skin": 16.0}
N_SHELL_POINTS = 400


def install_subject(root: Path, subject: str, subjects_dir: Path) -> None:
    """Copy the FreeSurfer files to where MNE looks for them."""
    sources = {name: root / freesurfer_file(subject, name) for name in FREESURFER_FILES}
    for hemi in ("lh", "rh"):
        # MNE picks sources on ?h.sphere, which is not published. This sphere has the same mesh.
        if not (subjects_dir / subject / "surf" / f"{hemi}.sphere").exists():
            sources[f"surf/{hemi}.sphere"] = sources[f"surf/{hemi}.sphere.reg"]
    copy_into_subject(sources, subjects_dir / subject)


def coregister(root: Path, subject: str, info: mne.Info) -> mne.Transform:
    """Fit the head-to-MRI transform to the three fiducials."""
    digitised = {
        point["ident"]: point["r"]
        for point in info["dig"] or ()
        if point["kind"] == FIFF.FIFFV_POINT_CARDINAL
    }
    if not set(FIDUCIALS.values()) <= set(digitised):
        raise ValueError(f"The recording of {subject} lacks digitised fiducials. Pass `trans`.")
    in_head = np.array([digitised[ident] for ident in FIDUCIALS.values()], float)
    in_mri = _mri_fiducials(root, subject)
    rotation, _ = Rotation.align_vectors(in_mri - in_mri.mean(0), in_head - in_head.mean(0))
    head_to_mri = np.eye(4)
    head_to_mri[:3] = np.c_[rotation.as_matrix(), in_mri.mean(0) - rotation.apply(in_head.mean(0))]
    error = np.linalg.norm(apply_trans(head_to_mri, in_head) - in_mri, axis=1).max()
    logger.info(f"{subject}: the fiducials match within {1e3 * error:.1f} mm")
    if error > MAX_FIDUCIAL_ERROR:
        raise ValueError(
            f"A fiducial of {subject} lies {1e3 * error:.0f} mm from its place in the MRI after "
            "the fit. Coregister with mne.gui.coregistration and pass the result as `trans`."
        )
    return mne.Transform("head", "mri", head_to_mri)


def _mri_fiducials(root: Path, subject: str) -> np.ndarray:
    """Return the fiducials in FreeSurfer's surface frame, in metres."""
    image, sidecar = (root / name for name in t1_files(subject))
    try:
        landmarks = json.loads(sidecar.read_bytes())["AnatomicalLandmarkCoordinates"]
        voxels = np.array([landmarks[name] for name in FIDUCIALS], float).reshape(3, 3)
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"{sidecar} gives no AnatomicalLandmarkCoordinates for {list(FIDUCIALS)}. Restore it "
            "with fetch_faces, or pass `trans`."
        ) from error
    # The indices count voxels of the NIfTI file, whose axes differ from those of T1.mgz.
    in_scanner = apply_trans(nibabel.Nifti1Image.from_filename(image).affine, voxels)
    header = nibabel.MGHImage.from_filename(root / freesurfer_file(subject, "mri/T1.mgz")).header
    scanner_to_surface = header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras())
    return apply_trans(scanner_to_surface, in_scanner) / 1e3


def check_alignment(subject: str, forward: mne.Forward) -> None:
    """Refuse a misplaced cortex, which well-matched fiducials do not rule out."""
    info = forward["info"]
    electrodes = [info["chs"][pick]["loc"][:3] for pick in mne.pick_types(info, eeg=True)]
    gap = cdist(electrodes, forward["source_rr"]).min()
    if not ELECTRODE_GAP[0] < gap < ELECTRODE_GAP[1]:
        raise ValueError(
            f"The nearest electrode of {subject} is {1e3 * gap:.0f} mm from the cortex, so the "
            "coregistration is wrong. Make your own, and pass it as `trans`."
        )


def make_head_model(root: Path, subject: str) -> mne.bem.ConductorModel:
    """Wrap three shells around the segmented brain, and solve their boundary-element model."""
    aseg = nibabel.MGHImage.from_filename(root / freesurfer_file(subject, "mri/aseg.mgz"))
    brain = apply_trans(aseg.header.get_vox2ras_tkr(), np.argwhere(np.asarray(aseg.dataobj)))
    centre = (brain.min(axis=0) + brain.max(axis=0)) / 2
    facets = ConvexHull(brain - centre).equations
    directions, triangles = _spread_directions(N_SHELL_POINTS)
    with tempfile.TemporaryDirectory() as folder:
        bem_folder = Path(folder, subject, "bem")
        bem_folder.mkdir(parents=True)
        for name, margin in SHELL_MARGINS_MM.items():
            # Each ray ends on the first facet that it meets, once all are moved outward.
            radii = 1 / (directions @ facets[:, :3].T / (margin - facets[:, 3])).max(axis=1)
            shell = centre + radii[:, None] * directions
            mne.write_surface(bem_folder / f"{name}.surf", shell, triangles)
        return mne.make_bem_solution(mne.make_bem_model(subject, ico=None, subjects_dir=folder))


def _spread_directions(n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a Fibonacci lattice on the unit sphere and its outward-facing triangles."""
    steps = np.arange(n_points) + 0.5
    polar, azimuth = np.arccos(1 - 2 * steps / n_points), np.pi * (3 - np.sqrt(5)) * steps
    points = np.c_[np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    triangles = ConvexHull(points).simplices
    faces_out = np.linalg.det(points[triangles]) > 0
    return points, np.where(faces_out[:, None], triangles, triangles[:, ::-1])


@mne.verbose
def load_faces(
    subject: int | str = 1,
    runs: Selection | None = None,
    *,
    path: PathLike | None = None,
    tmin: float = -0.2,
    tmax: float = 0.5,
    max_eog: float | None = 200e-6,
    spacing: str | int = "oct5",
    trans: mne.Transform | PathLike | None = None,
    bem: mne.bem.ConductorModel | PathLike | None = None,
    subjects_dir: PathLike | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[mne.BaseEpochs, mne.Forward]:
    """Turn one subject of the Wakeman-Henson study into epochs and a forward model.

    It reads what :func:`fetch_faces` has downloaded, and needs no FreeSurfer installation.

    Parameters
    ----------
    subject : int | str
        OpenNeuro's subject number, from 1 to 16, or a name such as ``"sub-01"``.
    runs : int | list of int | None
        Run numbers, from 1 to 6. None is all six.
    path : path-like | None
        The ``path`` given to :func:`fetch_faces`, or the folder that it returned.
    tmin, tmax : float
        Start and end of the epochs, in seconds from the appearance of the picture.
    max_eog : float | None
        Epochs whose EOG spans more than this many volts are dropped. None keeps them.
    spacing : str | int
        The source grid, as in :func:`mne.setup_source_space`. ``"oct5"`` has 2,052 sources.
    trans : mne.Transform | path-like | None
        The head-to-MRI transform. None fits it to the three fiducials.
    bem : mne.bem.ConductorModel | path-like | None
        A three-layer head model. None grows one from the outline of the subject's brain.
    subjects_dir : path-like | None
        Where the FreeSurfer subject, with its ``aparc`` parcellation, is put for MNE to find.
        None is the folder ``subjects`` in the one that :func:`fetch_faces` returns.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    epochs : mne.Epochs
        MEG, EEG, EOG and ECG, low-passed at 25 Hz and resampled to 250 Hz. The mean before time
        zero is subtracted, bad EEG channels are marked, and an average-reference projector is
        added. Conditions are ``famous``, ``unfamiliar`` or ``scrambled``, followed by ``/first``,
        ``/immediate`` or ``/delayed``, so ``epochs["famous"]`` selects all famous faces.
    forward : mne.Forward
        MEG and EEG, with free orientations.

    Notes
    -----
    This function has been tested on small made-up files in the data set's layout, and not on the
    recordings themselves. :doc:`/datasets` describes each step and its assumptions.
    """
    name, *others = subject_names(subject)
    if others:
        raise ValueError(f"load_faces reads one subject at a time, got {subject!r}.")
    chosen_runs = run_names(runs)
    check_number("tmax", tmax, check_number("tmin", tmin), strict=True)
    if max_eog is not None:
        check_number("max_eog", max_eog, 0, strict=True)
    root = faces_folder(path)
    _check_downloaded(root, name, chosen_runs)
    subjects_dir = root / "subjects" if subjects_dir is None else Path(subjects_dir).expanduser()
    install_subject(root, name, subjects_dir)
    src = mne.setup_source_space(
        name, spacing, subjects_dir=subjects_dir, add_dist="patch", verbose="warning"
    )
    epochs = read_epochs(root, name, chosen_runs, tmin, tmax, max_eog)
    trans = coregister(root, name, epochs.info) if trans is None else trans
    logger.info(f"{name}: computing the forward model, with the anatomy in {subjects_dir}")
    with mne.use_log_level("warning"):
        bem = make_head_model(root, name) if bem is None else bem
        forward = within_conductor(mne.make_forward_solution(epochs.info, trans, src, bem), bem)
    check_alignment(name, forward)
    n_dropped = sum(hemi["nuse"] for hemi in src) - forward["nsource"]
    if n_dropped:
        warn(f"{n_dropped} sources of {name} lie outside the head model and are left out.")
    return epochs, forward


def _check_downloaded(root: Path, subject: str, runs: list[str]) -> None:
    missing = [name for name in subject_files(subject, runs) if not (root / name).is_file()]
    if missing:
        numbers = [int(run.removeprefix("run-")) for run in runs]
        raise FileNotFoundError(
            f"{len(missing)} file(s) are missing, first {root / missing[0]}. Call "
            f"fetch_faces({subject!r}, runs={numbers}) with the same path, or load fewer runs."
        )
