"""Fixtures that the whole suite shares: a small made-up head, and the folder of real files."""

import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _quiet_and_on_one_thread():
    with mne.use_log_level("warning"), threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("MNE_MPSS_TEST_DATA")
    if not folder:
        pytest.skip("MNE_MPSS_TEST_DATA does not name a folder of real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def template_cache(tmp_path_factory):
    """Keeps the template head out of the user's own cache."""
    folder = os.environ.get("MNE_MPSS_CACHE") or tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MNE_MPSS_CACHE", str(folder))
        yield


def _unit_sphere(n_points):
    height = 1 - (2 * np.arange(n_points) + 1) / n_points
    turn = np.pi * (1 + 5**0.5) * np.arange(n_points)
    radius = np.sqrt(1 - height**2)
    points = np.c_[radius * np.cos(turn), radius * np.sin(turn), height]
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return points, triangles


@pytest.fixture(scope="session")
def toy_subjects_dir(tmp_path_factory):
    """Subject "toy": two wrinkled ellipsoids of 1,500 vertices each."""
    root = tmp_path_factory.mktemp("subjects")
    surf = root / "toy" / "surf"
    surf.mkdir(parents=True)
    points, triangles = _unit_sphere(1500)
    for hemi, side in (("lh", -1), ("rh", 1)):
        folds = 1 + 0.12 * np.sin(7 * points + side).sum(axis=1, keepdims=True) / 2
        white = points * folds * [24, 52, 40] + [30 * side, 0, 8]
        mne.write_surface(surf / f"{hemi}.white", white, triangles)
        mne.write_surface(surf / f"{hemi}.sphere", 100 * points, triangles)
    return root


@pytest.fixture(scope="session")
def toy_info():
    """64 EEG electrodes at 250 Hz, with the average projector. Copy before changing."""
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 250.0, "eeg")
    evoked = mne.EvokedArray(np.zeros((64, 1)), info).set_montage(montage)
    return evoked.set_eeg_reference(projection=True).info


@pytest.fixture(scope="session")
def toy_forward(toy_subjects_dir, toy_info):
    """A free-orientation forward of about 500 sources. Copy before changing."""
    src = mne.setup_source_space("toy", "oct4", subjects_dir=toy_subjects_dir, add_dist=False)
    centre = np.array([0.0, 0.0, 0.04])
    head_to_mri = np.eye(4)
    head_to_mri[:3, 3] = -centre
    trans = mne.Transform("head", "mri", head_to_mri)
    sphere = mne.make_sphere_model(centre, head_radius=0.095)
    return mne.make_forward_solution(toy_info, trans, src, sphere)


@pytest.fixture(scope="session")
def chain():
    """0 drives 1 at lag 2 with a positive sign, and 1 drives 2 at lag 1 with a negative one."""
    coef = np.zeros((3, 3, 2))
    coef[range(3), range(3)] = [(0.9, -0.5), (0.5, -0.2), (1.1, -0.6)]
    coef[1, 0, 1], coef[2, 1, 0] = 0.5, -0.4
    return coef
