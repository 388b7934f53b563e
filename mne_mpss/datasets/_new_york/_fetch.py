"""Download the New York head."""

from pathlib import Path

import mne

from .._download import PathLike, RemoteFile, data_folder, fetch_files, remember_path

HEAD_FILE = RemoteFile(
    name="sa_nyhead.mat",
    size=711_000_000,  # approximate: it is only announced and compared with the free space
    known_hash="sha256:904fc0baef1783b7bfba9fc73a7f0837265fa303d59c338d14518ed87176b30e",
    urls=("https://www.parralab.org/nyhead/sa_nyhead.mat",),
)
TERMS = "Licence: GPL-3. Please cite Huang, Parra & Haufe (2016), NeuroImage 140:150-162."


@mne.verbose
def fetch_new_york_head(
    path: PathLike | None = None,
    *,
    force_update: bool = False,
    update_path: bool = False,
    download: bool = True,
    mirror: str | None = None,
    verbose: bool | str | int | None = None,
) -> Path:
    """Download the New York head, a finite-element EEG model of the ICBM152 template.

    The file has about 711 MB and is under the GPL-3. Its hash is checked, and it is not fetched
    again once it is there. :func:`read_new_york_head` reads it.

    Parameters
    ----------
    path : path-like | None
        The folder in which ``MNE-mpss-data`` is kept. None takes the environment variable or MNE
        setting ``MNE_DATASETS_MPSS_PATH``, else ``MNE_DATA``, else ``~/mne_data``.
    force_update : bool
        Whether to download the file though it is already there.
    update_path : bool
        Whether to store ``path`` as ``MNE_DATASETS_MPSS_PATH`` in MNE's configuration file.
    download : bool
        If False, nothing is downloaded, and a missing file raises ``FileNotFoundError``.
    mirror : str | None
        The address of a folder on another server that holds ``sa_nyhead.mat``, used in place of
        the authors' site. The same hash applies.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    fname : pathlib.Path
        The file ``sa_nyhead.mat``.

    Notes
    -----
    This function has been tested against a local server with a small made-up file, and not
    against the authors' site. See :doc:`/datasets`.
    """
    root = data_folder(path) / "new_york_head"
    fetch_files(
        [HEAD_FILE], root, terms=TERMS, force_update=force_update, download=download, mirror=mirror
    )
    if update_path:
        remember_path(path)
    return root / HEAD_FILE.name
