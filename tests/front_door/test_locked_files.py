"""A sound file is never called damaged because of the drive that it is on."""

import errno
import shutil
from pathlib import Path

import h5py
import pytest
from numpy.testing import assert_array_equal

from mne_mpss import read_lagged_connectivity, read_mpss
from mne_mpss._utils.storage import read_header

SOUND = Path(__file__).parent / "version_1" / "focal-mpss.h5"


def test_a_file_that_hdf5_cannot_lock_opens(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    path = shutil.copy(SOUND, tmp_path)
    with Path(path).open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, "r", locking=True)
        assert_array_equal(read_lagged_connectivity(path).coef, read_mpss(SOUND).connectivity.coef)
        assert read_header(path)["kind"] == "model"


def test_a_failing_drive_is_reported_as_such(monkeypatch):
    def fail(*args, **kwargs):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(h5py.Dataset, "__getitem__", fail)
    with pytest.raises(OSError, match="Input/output error"):
        read_mpss(SOUND)
