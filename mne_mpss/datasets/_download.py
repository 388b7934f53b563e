"""Where data sets are kept, and how their files get there."""

import itertools
import logging
import os
import shutil
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import mne
import pooch
import requests
from mne.utils import logger

from .._utils.warn import warn

PATH_KEY = "MNE_DATASETS_MPSS_PATH"

_PAUSES = (1.0, 3.0, 9.0)  # seconds before each further attempt
_TIMEOUT = 60.0  # seconds of silence from a server
_BUSY_STATUSES = (408, 429)  # request timeout, too many requests

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class RemoteFile:
    """A file's place in its data set, its bytes, its pooch hash, and addresses to try in turn."""

    name: str
    size: int
    known_hash: str
    urls: tuple[str, ...]


class _Failure(NamedTuple):
    reason: str
    may_pass: bool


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
        staged = target.with_name(f"{target.name}.{os.getpid()}.part")
        try:
            _download(file, staged, target)
            if file in invalid and target.exists():
                _set_aside(target)
            staged.replace(target)
        finally:
            staged.unlink(missing_ok=True)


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


def _download(file: RemoteFile, staged: Path, target: Path) -> None:
    """Write a checked copy to ``staged``. Addresses whose trouble may pass are tried again."""
    staged.parent.mkdir(parents=True, exist_ok=True)
    failures: dict[str, _Failure] = {}
    urls = list(file.urls)
    for pause in (*_PAUSES, None):
        for url in urls:
            if (failure := _attempt(url, file, staged)) is None:
                return
            failures[url] = failure
        urls = [url for url in urls if failures[url].may_pass]
        if not urls or pause is None:
            break
        logger.info(f"    {failures[urls[0]].reason}. Trying again in {pause:g} s")
        time.sleep(pause)
    reasons = "".join(f"\n  {url}: {failure.reason}" for url, failure in failures.items())
    raise OSError(
        f"Could not download {target.name}.{reasons}\nCall again to go on from this file, name "
        f"another server with `mirror`, or put a copy at {target}."
    )


def _attempt(url: str, file: RemoteFile, staged: Path) -> _Failure | None:
    # Not pooch.retrieve, whose temporary file only its owner can read.
    downloader = pooch.HTTPDownloader(
        progressbar=logger.isEnabledFor(logging.INFO), chunk_size=2**18, timeout=_TIMEOUT
    )
    try:
        downloader(url, staged, None)
    except requests.HTTPError as error:
        status = 0 if error.response is None else error.response.status_code
        return _Failure(str(error), status >= 500 or status in _BUSY_STATUSES)
    except OSError as error:
        return _Failure(str(error), isinstance(error, requests.RequestException))
    if _is_valid(staged, file):
        return None
    is_cut_short = staged.stat().st_size < file.size
    return _Failure(f"what arrived lacks the published hash {file.known_hash}", is_cut_short)


def _set_aside(fname: Path) -> None:
    """Keep a file that fails its hash, since the user may have edited it."""
    names = (fname.with_name(f"{fname.name}.old{count}") for count in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    fname.rename(kept)
    warn(f"{fname} differed from the published file. The old copy is now {kept.name}.")
