"""Input files as MNE objects, with errors that name the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import mne
import numpy as np
from mne.utils import logger

Band = tuple[float | None, float | None]

_FIF = (".fif", ".fif.gz")
_NOT_CORTEX = ("unknown", "???", "medial_wall", "corpuscallosum")


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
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
    with _reading(path, "forward solution"):
        return mne.read_forward_solution(path)


def read_noise_cov(path: Path) -> mne.Covariance:
    """Read a noise covariance."""
    with _reading(path, "noise covariance"):
        return mne.read_cov(path)


def read_recording(
    path: Path, epoch_length: float | None, band: Band, condition: str | None
) -> mne.BaseEpochs | mne.Evoked:
    """Read the epochs or the average to fit, cutting a continuous recording into epochs."""
    with _reading(path, "recording"):
        content = _read_any(path)
    if isinstance(content, mne.io.BaseRaw):
        if epoch_length is None:
            raise ValueError(
                f"{path} is a continuous recording. Say how to cut it with --epoch-length SECONDS."
            )
        if condition is not None:
            raise ValueError(f"{path} is continuous, so it has no conditions. Drop --condition.")
        return _cut(content, epoch_length, band, path)
    _refuse_filter(path, band)
    if epoch_length is not None:
        raise ValueError(
            f"{path} is already cut into epochs or averaged. Drop --epoch-length; --tmin and "
            "--tmax choose a window."
        )
    if isinstance(content, list):
        return _pick_average(content, condition, path)
    try:
        return content if condition is None else content[condition]
    except KeyError:
        names = ", ".join(map(repr, content.event_id))
        raise ValueError(f"{path} has no condition {condition!r}. It has {names}.") from None


def read_background(path: Path, epoch_length: float, band: Band) -> mne.BaseEpochs:
    """Read background epochs, cutting a continuous recording into epochs of this length."""
    with _reading(path, "background"):
        content = _read_any(path)
    if isinstance(content, list):
        raise ValueError(f"{path} holds averages. --background needs epochs or a continuous file.")
    if isinstance(content, mne.io.BaseRaw):
        return _cut(content, epoch_length, band, path)
    _refuse_filter(path, band)
    return content


def _refuse_filter(path: Path, band: Band) -> None:
    if band != (None, None):
        raise ValueError(
            f"{path} is not continuous, and filtering short pieces distorts them. Drop --highpass "
            "and --lowpass, and filter before cutting epochs."
        )


def _read_any(path: Path) -> mne.BaseEpochs | mne.io.BaseRaw | list[mne.Evoked]:
    name = path.name.lower()
    if name.endswith(_FIF):
        return _read_fif(path)
    if name.endswith(".set"):
        return _read_eeglab(path)
    if name.endswith((".edf", ".bdf")):
        _check_edf_length(path)
    return mne.io.read_raw(path, preload=True)


def _check_edf_length(path: Path) -> None:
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


def _read_fif(path: Path) -> mne.BaseEpochs | mne.io.BaseRaw | list[mne.Evoked]:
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
    if "boundary" in raw.annotations.description:  # EEGLAB's mark for a cut in the data
        raw.annotations.rename({"boundary": "BAD_boundary"})
    return raw


def _cut(raw: mne.io.BaseRaw, length: float, band: Band, path: Path) -> mne.BaseEpochs:
    n_samples = round(length * raw.info["sfreq"])
    if not 2 <= n_samples <= raw.n_times:
        raise ValueError(
            f"{path} has {raw.n_times} samples at {raw.info['sfreq']:g} Hz, which cannot be cut "
            f"into epochs of {length:g} s ({n_samples} samples)."
        )
    if band != (None, None):
        raw.filter(*band, verbose="warning")
    starts = raw.first_samp + n_samples * np.arange(raw.n_times // n_samples)
    events = np.c_[starts, np.zeros_like(starts), np.ones_like(starts)]
    tmax = (n_samples - 1) / raw.info["sfreq"]
    epochs = mne.Epochs(
        raw, events, tmin=0, tmax=tmax, baseline=None, proj=False, preload=True, verbose="warning"
    )
    logger.info(
        f"Cut {path.name} into {len(epochs)} epochs of {n_samples} samples, leaving out "
        f"{len(events) - len(epochs)} that touch segments marked bad."
    )
    return epochs


def _pick_average(averages: list[mne.Evoked], condition: str | None, path: Path) -> mne.Evoked:
    matches = [each for each in averages if condition in (None, each.comment)]
    if len(matches) != 1:
        names = ", ".join(repr(each.comment) for each in averages)
        raise ValueError(f"{path} holds the averages {names}. Choose one with --condition NAME.")
    return matches[0]


def read_labels(
    forward: mne.Forward, parc: str, names: list[str] | None, subjects_dir: Path | None
) -> list[mne.Label]:
    """Read a parcellation of the forward's subject: the named regions, or all that are cortex."""
    subject = forward["src"][0].get("subject_his_id")
    if not subject:
        raise ValueError("The forward solution names no subject, so --parc cannot be found.")
    if subjects_dir is None and not mne.get_config("SUBJECTS_DIR"):
        raise ValueError(f"--parc needs --subjects-dir, the folder that holds {subject}.")
    labels = mne.read_labels_from_annot(subject, parc, subjects_dir=subjects_dir, verbose="warning")
    by_name = {label.name: label for label in labels}
    if names is None:
        return [label for label in labels if not label.name.lower().startswith(_NOT_CORTEX)]
    for name in names:
        if name not in by_name:
            similar = ", ".join(get_close_matches(name, by_name, cutoff=0))
            raise ValueError(f"{parc} has no region {name!r}. The closest names are {similar}.")
    return [by_name[name] for name in names]
