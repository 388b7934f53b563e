"""From the downloaded faces to Epochs and a Forward."""

from pathlib import Path

import mne
from mne.utils import logger

from ..._utils.checks import check_number
from ..._utils.compat import within_conductor
from ..._utils.warn import warn
from .._download import PathLike
from ._epochs import read_epochs
from ._head import check_alignment, coregister, install_subject, make_head_model
from ._layout import Selection, faces_folder, run_names, subject_files, subject_names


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
