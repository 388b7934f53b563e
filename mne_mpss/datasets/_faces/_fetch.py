"""Download the faces."""

from pathlib import Path

import mne

from .._download import PathLike, RemoteFile, fetch_files, remember_path
from ._layout import Selection, faces_folder, run_names, shipped_table, subject_files, subject_names

BUCKET_URL = "https://s3.amazonaws.com/openneuro.org/ds000117"
RELEASE_URL = "https://raw.githubusercontent.com/OpenNeuroDatasets/ds000117/1.1.0"
TERMS = "Licence: CC0. Please cite Wakeman & Henson (2015), Scientific Data 2:150001."


@mne.verbose
def fetch_faces(
    subjects: Selection = 1,
    runs: Selection | None = None,
    *,
    path: PathLike | None = None,
    force_update: bool = False,
    update_path: bool = False,
    download: bool = True,
    mirror: str | None = None,
    verbose: bool | str | int | None = None,
) -> Path:
    """Download MEG, EEG and anatomy of the Wakeman-Henson face recognition study.

    Only the files that :func:`load_faces` reads are fetched: about 0.9 GB per run and 40 MB per
    subject. The total is logged before the first download. Each file is checked against its hash
    in release 1.1.0 of OpenNeuro's ds000117, and one that is already there is not fetched again.

    Parameters
    ----------
    subjects : int | str | list
        OpenNeuro's subject numbers, from 1 to 16, or names such as ``"sub-01"``.
    runs : int | list of int | None
        Run numbers, from 1 to 6. None is all six.
    path : path-like | None
        The folder in which ``MNE-mpss-data`` is kept, or a copy of the data set. None takes the
        environment variable or MNE setting ``MNE_DATASETS_MPSS_PATH``, else ``MNE_DATA``, else
        ``~/mne_data``.
    force_update : bool
        Whether to download files that are already there.
    update_path : bool
        Whether to store ``path`` as ``MNE_DATASETS_MPSS_PATH`` in MNE's configuration file.
    download : bool
        If False, nothing is downloaded, and a missing file raises ``FileNotFoundError``.
    mirror : str | None
        The address of another server's copy of the data set's top folder, used in place of
        OpenNeuro. The same hashes apply.
    verbose : bool | str | int | None
        MNE's logging level.

    Returns
    -------
    root : pathlib.Path
        The top folder of the data set.

    Notes
    -----
    This function has been tested against a local server with small made-up files, and not
    against OpenNeuro. See :doc:`/datasets`.
    """
    chosen_runs = run_names(runs)
    names = [name for one in subject_names(subjects) for name in subject_files(one, chosen_runs)]
    registry = {row["path"]: row for row in shipped_table("registry.tsv")}
    root = faces_folder(path)
    files = [_remote_file(registry[name]) for name in names]
    fetch_files(
        files, root, terms=TERMS, force_update=force_update, download=download, mirror=mirror
    )
    if update_path:
        remember_path(path)
    return root


def _remote_file(row: dict[str, str]) -> RemoteFile:
    name = row["path"]
    urls: tuple[str, ...]
    if row["version"] == "n/a":
        # The bucket serves only the newest text files, so a later release could change them.
        urls = (f"{BUCKET_URL}/{name}", f"{RELEASE_URL}/{name}")
    else:
        urls = (f"{BUCKET_URL}/{name}?versionId={row['version']}",)
    return RemoteFile(name, int(row["size"]), f"md5:{row['md5']}", urls)
