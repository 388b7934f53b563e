"""Which files make up a subject and a run, and where they lie."""

import csv
from collections.abc import Iterable
from importlib import resources
from numbers import Integral
from pathlib import Path

from .._download import PathLike, data_folder

N_SUBJECTS = 16
N_RUNS = 6
FREESURFER_FILES = (
    "mri/T1.mgz",
    "mri/aseg.mgz",
    *(f"surf/{hemi}.{name}" for hemi in ("lh", "rh") for name in ("white", "sphere.reg")),
    *(f"label/{hemi}.aparc.annot" for hemi in ("lh", "rh")),
)

Selection = int | str | Iterable[int | str]


def faces_folder(path: PathLike | None) -> Path:
    """Return the top folder of the data set, which ``path`` may already be."""
    ours = data_folder(path)
    is_copy = (ours.parent / "derivatives" / "meg_derivatives").is_dir()
    return ours.parent if is_copy else ours / "ds000117"


def subject_names(subjects: Selection) -> list[str]:
    """Turn ``1``, ``"01"``, ``"sub-01"`` or several of them into ``["sub-01", ...]``."""
    return _entities(subjects, "subject", "sub-", N_SUBJECTS)


def run_names(runs: Selection | None) -> list[str]:
    """Do the same for runs, where None stands for all six."""
    return _entities(range(1, N_RUNS + 1) if runs is None else runs, "run", "run-", N_RUNS)


def _entities(values: Selection, what: str, prefix: str, largest: int) -> list[str]:
    names = []
    for value in (
        values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    ):
        digits = str(value).removeprefix(prefix) if isinstance(value, str | Integral) else ""
        if not (digits.isdecimal() and 1 <= int(digits) <= largest):
            raise ValueError(
                f"A {what} must be a number from 1 to {largest} or a name such as "
                f"'{prefix}01', got {value!r}."
            )
        names.append(f"{prefix}{int(digits):02d}")
    if not names:
        raise ValueError(f"Name at least one {what}.")
    return list(dict.fromkeys(names))


def recording_file(subject: str, run: str) -> str:
    """Name a MaxFiltered run, relative to the top folder like the names below."""
    return f"derivatives/meg_derivatives/{_run_stem(subject, run)}_proc-sss_meg.fif"


def events_file(subject: str, run: str) -> str:
    """Name a run's table of stimuli."""
    return f"{_run_stem(subject, run)}_events.tsv"


def _run_stem(subject: str, run: str) -> str:
    return f"{subject}/ses-meg/meg/{subject}_ses-meg_task-facerecognition_{run}"


def t1_files(subject: str) -> tuple[str, str]:
    """Name the T1 image and the sidecar that holds its fiducials."""
    stem = f"{subject}/ses-mri/anat/{subject}_ses-mri_acq-mprage_T1w"
    return f"{stem}.nii.gz", f"{stem}.json"


def freesurfer_file(subject: str, name: str) -> str:
    """Name one of ``FREESURFER_FILES``."""
    return f"derivatives/freesurfer/{subject}/ses-mri/anat/{name}"


def subject_files(subject: str, runs: list[str]) -> list[str]:
    """List all that the loader reads, with the large files last."""
    return [
        *(events_file(subject, run) for run in runs),
        *t1_files(subject),
        *(freesurfer_file(subject, name) for name in FREESURFER_FILES),
        *(recording_file(subject, run) for run in runs),
    ]


def shipped_table(name: str) -> list[dict[str, str]]:
    """Read one of the tables that lie beside this module."""
    text = resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))
