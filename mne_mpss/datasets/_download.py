"""Where data sets are kept, and how their files get there."""

import itertools
import logging
import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import pooch
from mne.utils import logger

from .._warn import warn

PATH_KEY = "MNE_DATASETS_MPSS_PATH"

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class RemoteFile:
    """A file's place in its data set, its bytes, its pooch hash, and addresses to try in turn."""

    name: str
    size: int
    known_hash: str
    urls: tuple[str, ...]


def data_folder(path: PathLike | None) -> Path:
    """Return the folder that holds our data sets, with MNE's order of precedence."""
    if path is None:
        key = PATH_KEY if mne.get_config(PATH_KEY) else "MNE_DATA"
        path = mne.get_config(key)
        if path and not Path(path).expanduser().is_dir():
            raise FileNotFoundError(
                f"{key} is set to {path}, which is not a folder. Create it, or pass `path`."
            )
    return Path(path or "~/mne_data").expanduser().absolute() / "MNE-mpss-data"


def remember_path(path: PathLike | None) -> None:
    """Store ``path`` in MNE's configuration file, as the default of later calls."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Setting non-standard config type")
        mne.set_config(PATH_KEY, str(data_folder(path).parent), set_env=False)


def fetch_files(
    files: Sequence[RemoteFile],
    root: Path,
    *,
    terms: str,
    force_update: bool,
    download: bool,
    mirror: str | None,
) -> None:
    """Make sure that every file lies under ``root`` with its published hash."""
    if mirror is not None:
        if not (isinstance(mirror, str) and mirror.startswith(("http://", "https://"))):
            raise ValueError(f"mirror must start with http:// or https://, got {mirror!r}.")
        files = [replace(file, urls=(f"{mirror.rstrip('/')}/{file.name}",)) for file in files]
    invalid = [file for file in files if not _is_valid(root / file.name, file)]
    wanted = files if force_update and download else invalid
    if not wanted:
        return
    size = sum(file.size for file in wanted)
    if not download:
        raise FileNotFoundError(
            f"{len(wanted)} file(s) are missing or differ from the published ones, first "
            f"{root / wanted[0].name}. Pass download=True to fetch them ({_format_size(size)})."
        )
    logger.info(f"Downloading {len(wanted)} file(s), {_format_size(size)}, to {root}\n{terms}")
    _check_space(root, size)
    for number, file in enumerate(wanted, start=1):
        logger.info(f"[{number}/{len(wanted)}] {file.name} ({_format_size(file.size)})")
        target = root / file.name
        checked = _download(file, target)
        if file in invalid and target.exists():
            _set_aside(target)
        checked.replace(target)


def _format_size(n_bytes: int) -> str:
    if n_bytes >= 1e9:
        return f"{n_bytes / 1e9:.2f} GB"
    return f"{n_bytes / 1e6:.1f} MB" if n_bytes >= 1e6 else f"{n_bytes / 1e3:.1f} kB"


def _is_valid(fname: Path, file: RemoteFile) -> bool:
    algorithm, digest = file.known_hash.split(":")
    return fname.is_file() and pooch.file_hash(str(fname), algorithm) == digest


def _check_space(root: Path, n_bytes: int) -> None:
    root.mkdir(parents=True, exist_ok=True)
    free = shutil.disk_usage(root).free
    if n_bytes > free:
        raise OSError(
            f"The download needs {_format_size(n_bytes)}, but {root} has only "
            f"{_format_size(free)} free. Ask for less, or pass another `path`."
        )


def _download(file: RemoteFile, target: Path) -> Path:
    """Return a checked copy beside ``target``, which a failed download thus never touches."""
    staged = target.with_name(f"{target.name}.{os.getpid()}.part")
    downloader = pooch.HTTPDownloader(
        progressbar=logger.isEnabledFor(logging.INFO), chunk_size=2**18
    )
    failures = []
    pooch_logger = pooch.get_logger()
    was_disabled, pooch_logger.disabled = pooch_logger.disabled, True  # it ignores `verbose`
    try:
        for url in file.urls:
            try:
                pooch.retrieve(
                    url, file.known_hash, staged.name, staged.parent, downloader=downloader
                )
                return staged
            except OSError as error:
                failures.append(f"{url}: {error}")
            except ValueError:
                failures.append(f"{url}: what arrived lacks the published hash {file.known_hash}")
    finally:
        pooch_logger.disabled = was_disabled
    raise OSError(
        f"Could not download {target.name}.\n  " + "\n  ".join(failures) + "\nCall again to go on "
        f"from this file, name another server with `mirror`, or put a copy at {target}."
    )


def _set_aside(fname: Path) -> None:
    """Keep a file that fails its hash, since the user may have edited it."""
    names = (fname.with_name(f"{fname.name}.old{count}") for count in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    fname.rename(kept)
    warn(f"{fname} differed from the published file. The old copy is now {kept.name}.")
