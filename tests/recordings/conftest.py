"""A small MEG and EEG recording of two linked sources, and ways to compare results."""

import runpy
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from mne_mpss import Penalties, make_mpss
from mne_mpss.prepare._prepare import prepare

NOISE = {"eeg": 5e-7, "mag": 1e-14, "grad": 2e-13}


@dataclass
class Lab:
    """The inputs of a fit."""

    epochs: mne.BaseEpochs
    forward: mne.Forward
    cov: mne.Covariance | None
    background: mne.BaseEpochs | None = None

    def but(self, **changes):
        """Return a twin with its own copy of the measurements."""
        measured = {name: getattr(self, name) for name in ("epochs", "cov", "background")}
        copies = {name: value.copy() for name, value in measured.items() if value is not None}
        return replace(self, **copies | changes)

    def prepare(self, **options):
        return prepare(self.epochs, self.forward, self.cov, background=self.background, **options)

    def rank(self, **options):
        return len(self.prepare(**options)[0].gain)

    def minimum_norm(self, **options):
        """Return a linear estimate in A·m, which depends on all that ``prepare`` decides."""
        recording, _ = self.prepare(**options)
        gain = recording.gain
        kernel = np.linalg.solve(gain @ gain.T + np.eye(len(gain)) / 9, gain).T
        return recording.source_scale[:, np.newaxis] * kernel @ recording.data

    def fit(self, prior="uniform", **options):
        settings = dict(order=2, penalties=Penalties(0.1, coef_l2=300.0), tol=0, max_iter=3)
        inputs = self.epochs, self.forward, self.cov
        return make_mpss(*inputs, background=self.background, prior=prior, **settings | options)


@pytest.fixture(scope="session")
def same():
    def check(actual, expected, tol=1e-6):
        assert np.shape(actual) == np.shape(expected)
        error = np.linalg.norm(np.subtract(actual, expected)) / np.linalg.norm(expected)
        assert error < tol

    return check


@pytest.fixture(scope="session")
def make_forward(toy_subjects_dir):
    """Return a function from an info, and optionally a source space, to a free forward."""
    cortex = mne.setup_source_space("toy", "oct3", subjects_dir=toy_subjects_dir, add_dist="patch")
    head_to_mri = mne.transforms.translation(0, 0, -0.03) @ mne.transforms.rotation(0.1, 0, 0.05)
    trans = mne.Transform("head", "mri", head_to_mri)
    sphere = mne.make_sphere_model((0, 0, 0.03), head_radius=0.09)
    return lambda info, src=cortex: mne.make_forward_solution(info, trans, src, sphere)


@pytest.fixture(scope="session")
def record(make_forward):
    """Return a function that simulates a Lab on the sensors of an info."""

    def simulate(info, n_epochs=30):
        forward = make_forward(info)
        gain = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"].astype(float)
        rng = np.random.default_rng(0)
        sizes = np.array([NOISE[kind] for kind in info.get_channel_types()])[:, np.newaxis]
        seen = np.linalg.norm(gain / sizes, axis=0)
        left, right = np.array_split(np.arange(len(seen)), 2)
        sources = [side[seen[side].argmax()] for side in (left, right)]
        courses = lfilter([1], [1, -0.6], rng.standard_normal((n_epochs, 2, 40)))
        courses[:, 1, 1:] += 0.6 * courses[:, 0, :-1]
        courses[..., :15] = 0
        signal = gain[:, sources] / seen[sources] * 2 * np.sqrt(len(gain)) @ courses
        noise, rest = sizes * rng.standard_normal((2, n_epochs, len(gain), 40))
        background = mne.EpochsArray(rest, info)
        matrix = np.cov(np.hstack(rest))
        cov = mne.Covariance(matrix, info.ch_names, [], [], 40 * n_epochs - 1)
        epochs = mne.EpochsArray(signal + noise, info, tmin=-15 / info["sfreq"])
        return Lab(epochs, forward, cov, background)

    return simulate


@pytest.fixture(scope="session")
def meg_info():
    info = runpy.run_path(str(Path(__file__).parents[1] / "vectorview.py"))["make_info"]()
    evoked = mne.EvokedArray(np.zeros((306, 1)), info).pick("meg")
    evoked.info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    fresh = mne.create_info(evoked.ch_names, 250.0, evoked.get_channel_types())
    for ours, theirs in zip(fresh["chs"], evoked.info["chs"], strict=True):
        ours.update(loc=theirs["loc"], coil_type=theirs["coil_type"])
    fresh["dev_head_t"] = evoked.info["dev_head_t"]
    return fresh


@pytest.fixture(scope="session")
def _lab(record, meg_info):
    picks = np.arange(306).reshape(-1, 3)[::8].ravel()
    meg = mne.EvokedArray(np.zeros((len(picks), 1)), mne.pick_info(meg_info, picks))
    montage = mne.channels.make_standard_montage("biosemi32")
    eeg = mne.EvokedArray(np.zeros((32, 1)), mne.create_info(montage.ch_names, 250.0, "eeg"))
    return record(meg.add_channels([eeg], force_update_info=True).set_montage(montage).info)


@pytest.fixture
def lab(_lab):
    """13 magnetometers, 26 gradiometers and 32 electrodes with no reference set."""
    return _lab.but()


@pytest.fixture
def eeg(_lab):
    """The same with EEG only, and no background but the time before zero."""
    return _lab.but(epochs=_lab.epochs.copy().pick("eeg"), background=None)


@pytest.fixture(params=["uniform", "focal", "labels"])
def prior(request, _lab):
    if request.param != "labels":
        return request.param
    halves = zip(("lh", "rh"), _lab.forward["src"], strict=True)
    return [
        mne.Label(part["vertno"][:20], hemi=hemi, name=hemi, subject="toy") for hemi, part in halves
    ]
