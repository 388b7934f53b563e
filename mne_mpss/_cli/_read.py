"""Input files as MNE objects, with errors that name the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias

import mne

from ..cortex import template_atlas
from ..template import SUBJECT
from ._cut import Cutting, cut, tagged
from ._log import RunLog

Content: TypeAlias = mne.BaseEpochs | mne.io.BaseRaw | list[mne.Evoked]

_FIF = (".fif", ".fif.gz")
_TEMPLATE_VERTICES = 10242  # in each hemisphere
_NOT_CORTEX = ("unknown", "???", "medial_wall", "corpuscallosum")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an error that names it."""
    if not path.exists():
        raise FileNotFoundError(f"The {what} {path} does not exist.")
    with warnings.catch_warnings(), mne.use_log_level("warning"):
        warnings.filterwarnings("ignore", ".*does not conform to MNE naming conventions")
        # With only this warning, MNE would return the part of a FIF file that precedes a cut.
        warnings.filterwarnings("error", "Invalid tag with only|.*FIF tag directory missing")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # each format's reader fails in a way of its own
            cause = str(error).strip().rstrip(".") or type(error).__name__
            hint = "It may be truncated, damaged or another kind of file."
            if isinstance(error, ImportError | PermissionError | FileNotFoundError):
                hint = ""
            raise ValueError(f"Cannot read the {what} {path}: {cause}. {hint}") from error


def read_forward(path: Path) -> mne.Forward:
    """Read a forward solution."""
    with reading(path, "forward solution"):
        return mne.read_forward_solution(path)


def read_noise_cov(path: Path) -> mne.Covariance:
    """Read a noise covariance."""
    with reading(path, "noise covariance"):
        return mne.read_cov(path)


def read_recording(path: Path) -> Content:
    """Read a continuous recording, epochs or averages."""
    with reading(path, "recording"):
        return _read_any(path)


def pick_conditions(
    content: mne.BaseEpochs | list[mne.Evoked], cutting: Cutting, what: str
) -> mne.BaseEpochs | mne.Evoked:
    """Return the epochs or the average to fit, from a file that is already cut."""
    _refuse_filter(what, cutting)
    if cutting.epoch_length is not None:
        raise ValueError(
            f"{what} is already cut into epochs or averaged. Drop --epoch-length; --tmin and "
            "--tmax choose a window."
        )
    if isinstance(content, list):
        if cutting.compared:
            raise ValueError(f"{what} holds averages. --compare needs the single epochs.")
        return _pick_average(content, cutting.conditions, what)
    for condition in cutting.conditions:
        if not codes_of(content, condition):
            names = ", ".join(map(repr, content.event_id))
            raise ValueError(f"{what} has no condition {condition!r}. It has {names}.")
    return content[list(cutting.conditions)] if cutting.conditions else content


def codes_of(epochs: mne.BaseEpochs, condition: str) -> list[int]:
    """Return the event codes that a name with / tags selects."""
    return [epochs.event_id[name] for name in tagged(condition, epochs.event_id)]


def read_background(path: Path, like_data: Cutting, asked: Cutting) -> mne.BaseEpochs:
    """Read background epochs, or filter and cut a continuous recording like the data."""
    with reading(path, "background"):
        content = _read_any(path)
    if isinstance(content, list):
        raise ValueError(f"{path} holds averages. --background needs epochs or a continuous file.")
    if isinstance(content, mne.io.BaseRaw):
        return cut([content], like_data, path.name, RunLog())
    _refuse_filter(path.name, asked)
    return content


def _refuse_filter(what: str, cutting: Cutting) -> None:
    if cutting.highpass or cutting.lowpass or cutting.resample:
        raise ValueError(
            f"{what} is not continuous, and filtering short pieces distorts them. Drop --highpass, "
            "--lowpass and --resample, and filter before cutting epochs."
        )


def _read_any(path: Path) -> Content:
    name = path.name.lower()
    if name.endswith(_FIF):
        return _read_fif(path)
    if name.endswith(".set"):
        return _read_eeglab(path)
    if name.endswith((".edf", ".bdf")):
        check_edf_length(path)
    return mne.io.read_raw(path, preload=True)


def check_edf_length(path: Path) -> None:
    """Refuse a file shorter than its header says, of which MNE would read the start and warn."""
    with path.open("rb") as file:
        header = file.read(256)
        try:
            n_records, n_signals = int(header[236:244]), int(header[252:256])
            file.seek(256 + 216 * n_signals)
            n_samples = sum(int(file.read(8)) for _ in range(n_signals))
        except ValueError:
            return  # MNE judges an unusual header
    sample_bytes = 3 if path.suffix.lower() == ".bdf" else 2
    # A recording that was not stopped properly states -1 records, and passes.
    expected = 256 * (n_signals + 1) + n_records * n_samples * sample_bytes
    if (size := path.stat().st_size) < expected:
        raise ValueError(f"its header announces {expected:,} bytes, and it has {size:,}")


def _read_fif(path: Path) -> Content:
    mne.io.read_info(path)  # unlike mne.what, this says what is wrong with a damaged file
    kind = mne.what(path)
    if kind == "epochs":
        return mne.read_epochs(path, proj=False)
    if kind == "evoked":
        return [each for each in mne.read_evokeds(path, proj=False) if each.kind == "average"]
    return mne.io.read_raw_fif(path, preload=True)


def _read_eeglab(path: Path) -> mne.BaseEpochs | mne.io.BaseRaw:
    try:
        raw = mne.io.read_raw_eeglab(path, preload=True)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        return mne.read_epochs_eeglab(path)
    return mark_boundaries(raw)


def mark_boundaries(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Mark as bad each of EEGLAB's boundary events, which stand for a cut in the data."""
    if "boundary" in raw.annotations.description:
        raw.annotations.rename({"boundary": "BAD_boundary"})
    return raw


def _pick_average(averages: list[mne.Evoked], conditions: tuple[str, ...], what: str) -> mne.Evoked:
    matches = [each for each in averages if not conditions or each.comment in conditions]
    if len(matches) != 1 or len(conditions) > 1:
        names = ", ".join(repr(each.comment) for each in averages)
        raise ValueError(f"{what} holds the averages {names}. Choose one with --condition NAME.")
    return matches[0]


def read_labels(
    subject: str | None, parc: str, names: list[str] | None, subjects_dir: Path | None
) -> list[mne.Label]:
    """Read a subject's parcellation: the named regions, or all that are cortex."""
    if not subject:
        raise ValueError("The forward solution names no subject, so --parc cannot be found.")
    folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if folder:
        labels = _read_annot(subject, parc, Path(folder))
    elif (subject, parc) == (SUBJECT, "aparc"):
        labels = template_atlas()
    else:
        holder = "fsaverage" if subject == SUBJECT else subject
        raise ValueError(f"--parc needs --subjects-dir, the folder that holds {holder}.")
    by_name = {label.name: label for label in labels}
    if names is None:
        return [label for label in labels if not label.name.lower().startswith(_NOT_CORTEX)]
    for name in names:
        if name not in by_name:
            similar = ", ".join(get_close_matches(name, by_name, cutoff=0))
            raise ValueError(f"{parc} has no region {name!r}. The closest names are {similar}.")
    return [by_name[name] for name in names]


def _read_annot(subject: str, parc: str, folder: Path) -> list[mne.Label]:
    if subject != SUBJECT or (folder / subject).exists():
        return mne.read_labels_from_annot(subject, parc, subjects_dir=folder, verbose="warning")
    # The template's vertices are the first of fsaverage's, which more people have.
    labels = mne.read_labels_from_annot("fsaverage", parc, subjects_dir=folder, verbose="warning")
    return [
        mne.Label(vertices, hemi=label.hemi, name=label.name, subject=subject, color=label.color)
        for label in labels
        if len(vertices := label.vertices[label.vertices < _TEMPLATE_VERTICES])
    ]
