"""A folder for what is slow to compute, safe to share between processes."""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory


def cache_folder() -> Path:
    """Return ``MNE_MPSS_CACHE``, or else this package's place in the user's cache."""
    import pooch

    return Path(os.environ.get("MNE_MPSS_CACHE") or pooch.os_cache("mne-mpss")).expanduser()


def fill_once(path: Path, write: Callable[[Path], None]) -> Path:
    """Create a file or folder with ``write`` unless it exists. It appears whole or not at all."""
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(dir=path.parent, prefix=".partial-")
    except OSError as error:
        raise OSError(
            f"Cannot write to the cache {path.parent} ({error.strerror}). Set the environment "
            "variable MNE_MPSS_CACHE to a folder that you can write to."
        ) from error
    with scratch:
        draft = Path(scratch.name) / path.name
        write(draft)
        try:
            draft.replace(path)
        except OSError:
            if not path.exists():  # otherwise another process finished first
                raise
    return path
