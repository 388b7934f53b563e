"""Input files as MNE objects, with errors that name the file."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import mne

from ..prepare import History
from ._edf import read_edf

Content: TypeAlias = mne.BaseEpochs | mne.io.BaseRaw | list[mne.Evoked]

_FIF = (".fif", ".fif.gz")
_BTI_DATA = ("0", "c,rf*", "hc,rf*", "e,rf*")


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


def read_file(path: Path, history: History, unused: Collection[str] = ()) -> Content:
    """Read a continuous recording, epochs or averages. ``unused`` channels will not be fitted."""
    name = path.name.lower()
    with reading(path, "recording"):
        if name.endswith(_FIF):
            return _read_fif(path)
        if name.endswith(".set"):
            return _read_eeglab(path)
        if name.endswith((".edf", ".bdf")):
            return read_edf(path, history, unused)
        if path.is_dir() and (path / "config").is_file():
            return _read_bti(path)
        raw = mne.io.read_raw(path, preload=True)
        if name.endswith((".vhdr", ".ahdr")):
            _check_brainvision_length(path, raw)
        return raw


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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data contains 'boundary' events")
            raw = mne.io.read_raw_eeglab(path, preload=True)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        return mne.read_epochs_eeglab(path)
    # Where the events' types are numbers, a boundary is -99.
    present = set(raw.annotations.description) & {"-99", "-99.0"}
    raw.annotations.rename(dict.fromkeys(present, "boundary"))
    return raw


def _read_bti(folder: Path) -> mne.io.BaseRaw:
    found = [path for pattern in _BTI_DATA for path in sorted(folder.glob(pattern))]
    if not found:
        raise FileNotFoundError(f"it has no 4D/BTi data file, such as {_BTI_DATA[1]}")
    shape = folder / "hs_file"
    return mne.io.read_raw_bti(
        found[0], folder / "config", shape if shape.exists() else None, preload=True
    )


def _check_brainvision_length(path: Path, raw: mne.io.BaseRaw) -> None:
    stated = re.search(rb"^DataPoints=(\d+)", path.read_bytes(), re.MULTILINE)
    if stated and int(stated[1]) > raw.n_times:
        raise ValueError(
            f"its header announces {int(stated[1]):,} samples (DataPoints), and its data file has "
            f"{raw.n_times:,}"
        )
