"""A template head that needs no download: fsaverage5's cortex inside fsaverage's skull."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.utils import logger

from .._checks import check_option, import_extra
from ._cache import cache_folder, fill_once
from ._sensors import make_template_info

_SUBJECT = "fsaverage5"
_CACHE_NAME = "template-1"  # a new number whenever the head changes, so that no cache goes stale
_SPACINGS = ("oct3", "oct4", "oct5", "oct6", "ico2", "ico3", "ico4", "all")
_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
_GROWTH_MM = {"inner_skull": 2, "outer_skull": 8, "outer_skin": 14}
_NILEARN_NAMES = {"white": "white", "pial": "pial", "inflated": "infl", "sphere": "sphere"}


def template_subjects_dir() -> Path:
    """Return a FreeSurfer subjects directory that holds the template, ``"fsaverage5"``.

    It is written on first use from files that come with nilearn and MNE-Python. It lies in the
    folder named by the environment variable ``MNE_MPSS_CACHE``, or else in the user's cache.

    Returns
    -------
    subjects_dir : pathlib.Path
        The subject has white, pial, inflated and spherical surfaces, curvature, and three
        conductor surfaces. It has no MRI volume and no parcellation.
    """
    return fill_once(cache_folder() / _CACHE_NAME / "subjects" / _SUBJECT, _write_subject).parent


@mne.verbose
def make_template_forward(
    info: mne.Info | str | Sequence[str] | None = None,
    spacing: str = "oct5",
    *,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Compute a forward solution on the template head, or read it from the cache.

    The conductor is a boundary-element model with 1,280 triangles a layer, made by growing
    fsaverage's inner skull by 2, 8 and 14 mm. MEG alone uses the first layer. The head is meant
    for simulations and first trials: for a study, use each subject's anatomy.

    Parameters
    ----------
    info : mne.Info | str | list of str | None
        Your own sensors, with positions in metres in the head frame, or what
        :func:`make_template_info` takes. None is ``"eeg"``, a cap of 108 electrodes.
    spacing : str
        ``"oct5"`` (2,052 sources), ``"oct6"`` (8,196), ``"all"`` (20,484), or the coarser
        ``"oct3"``, ``"oct4"``, ``"ico2"``, ``"ico3"`` and ``"ico4"``.
    verbose : bool | str | int | None
        The logging level, as in MNE-Python.

    Returns
    -------
    forward : mne.Forward
        Free orientations, with patch statistics, for the subject ``"fsaverage5"`` of
        :func:`template_subjects_dir`.
    """
    check_option("spacing", spacing, _SPACINGS)
    sensors = "eeg" if info is None else info
    if not isinstance(sensors, mne.Info):
        sensors = make_template_info(sensors)
    _check_sensors(sensors)

    def write(path: Path) -> None:
        logger.info(f"Computing the template's forward solution ({spacing}); it will be cached.")
        with mne.use_log_level("warning"):
            mne.write_forward_solution(path, _compute_forward(sensors, spacing))

    name = f"{spacing}-{_fingerprint(sensors)}-fwd.fif"
    path = fill_once(cache_folder() / _CACHE_NAME / name, write)
    forward = mne.read_forward_solution(path, verbose=False)
    forward["info"]["bads"] = [bad for bad in sensors["bads"] if bad in forward.ch_names]
    return forward


def _check_sensors(info: mne.Info) -> None:
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False, exclude=[])
    if not len(picks):
        raise ValueError("info has no MEG or EEG channels.")
    distances = np.linalg.norm([info["chs"][pick]["loc"][:3] for pick in picks], axis=1)
    unplaced = [info.ch_names[pick] for pick in picks[~(distances > 0)]]
    if unplaced:
        raise ValueError(
            f"{len(unplaced)} channels have no position, such as {unplaced[:5]}. "
            "Call set_montage first, or drop them."
        )
    if np.median(distances) > 1:
        raise ValueError(
            f"The sensors lie about {np.median(distances):.0f} m from the origin, so their "
            "positions are probably in mm or cm. Set a montage in metres."
        )


def _fingerprint(info: mne.Info) -> str:
    """Digest all of ``info`` that a forward solution depends on."""
    digest = hashlib.sha256()
    for pick in mne.pick_types(info, meg=True, eeg=True, ref_meg=True, exclude=[]):
        channel = info["chs"][pick]
        digest.update(f"{channel['ch_name']}|{channel['kind']:d}|{channel['coil_type']:d}".encode())
        digest.update(np.float32(channel["loc"]).tobytes())
    if info["dev_head_t"] is not None:
        digest.update(np.float32(info["dev_head_t"]["trans"]).tobytes())
    for compensation in info["comps"]:
        digest.update(np.float32(compensation["data"]["data"]).tobytes())
    return digest.hexdigest()[:16]


def _compute_forward(info: mne.Info, spacing: str) -> mne.Forward:
    subjects_dir = template_subjects_dir()
    conductivity = (0.3, 0.006, 0.3) if "eeg" in info.get_channel_types() else (0.3,)

    def write_conductor(path: Path) -> None:
        layers = mne.make_bem_model(_SUBJECT, 3, conductivity, subjects_dir)
        mne.write_bem_solution(path, mne.make_bem_solution(layers))

    name = f"{len(conductivity)}-layer-bem-sol.fif"
    conductor = fill_once(cache_folder() / _CACHE_NAME / name, write_conductor)
    src = mne.setup_source_space(_SUBJECT, spacing, subjects_dir=subjects_dir, add_dist="patch")
    return mne.make_forward_solution(info, _FSAVERAGE / "fsaverage-trans.fif", src, conductor)


def _write_subject(folder: Path) -> None:
    import_extra("nilearn", "The template head")
    from nilearn.datasets import fetch_surf_fsaverage

    files = fetch_surf_fsaverage(_SUBJECT)  # this mesh comes inside the package
    surf, bem = folder / "surf", folder / "bem"
    surf.mkdir(parents=True)
    bem.mkdir()
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name, key in _NILEARN_NAMES.items():
            points, triangles = _read_gifti(files[f"{key}_{side}"])
            mne.write_surface(surf / f"{hemi}.{name}", points, triangles, verbose=False)
        # fsaverage is the target of registration, so its registered sphere is its sphere.
        (surf / f"{hemi}.sphere.reg").write_bytes((surf / f"{hemi}.sphere").read_bytes())
        (curvature,) = _read_gifti(files[f"curv_{side}"])
        nibabel.freesurfer.write_morph_data(surf / f"{hemi}.curv", curvature, len(triangles))
    (skull,) = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-inner_skull-bem.fif", verbose=False)
    points = 1000 * skull["rr"]
    outward = points - points.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    for name, growth in _GROWTH_MM.items():
        grown = points + growth * outward
        mne.write_surface(bem / f"{name}.surf", grown, skull["tris"], verbose=False)


def _read_gifti(path: str) -> list[np.ndarray]:
    return [array.data for array in nibabel.GiftiImage.from_filename(path).darrays]
