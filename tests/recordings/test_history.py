"""The record of a recording's steps, as the data change after they were read."""

import json

import mne
import numpy as np
import pytest

from mne_mpss._utils.wording import make_step, shared_steps
from mne_mpss.io import read_recording
from mne_mpss.prepare._history import history_of
from mne_mpss.prepare._prepare import prepare

READ = [
    "The data were high-passed at 1 Hz with MNE's zero-phase FIR filter.",
    "The recording was cut into 15 epochs of 2 s.",
]


@pytest.fixture
def epochs(tmp_path, toy_forward):
    info = mne.create_info(toy_forward.ch_names, 200.0, "eeg")
    noise = 1e-5 * np.random.default_rng(0).standard_normal((len(info.ch_names), 6000))
    mne.io.RawArray(noise, info).save(tmp_path / "a_raw.fif")
    return read_recording(tmp_path / "a_raw.fif", forward=toy_forward, highpass=1, epoch_length=2)


@pytest.mark.parametrize(
    ("change", "added"),
    [
        (lambda e: e, []),
        (
            lambda e: e.filter(None, 20).resample(80),
            [
                "The data were then low-passed at 20 Hz.",
                "The data were resampled from 200 to 80 Hz.",
            ],
        ),
        (lambda e: e.resample(50), ["The data were resampled from 200 to 50 Hz."]),
        (lambda e: e.filter(8, None), ["The data were then high-passed at 8 Hz."]),
        (lambda e: e.crop(0.5, 1.5), ["The epochs were then cropped to 0.5 to 1.5 s."]),
        (
            lambda e: e.shift_time(-1),
            ["The epochs' times were then changed, to run from -1 to 0.995 s."],
        ),
        (lambda e: e.drop([0, 3]), ["Of the 15 epochs, 13 were kept."]),
        (lambda e: e[:4].average(), ["Then 4 epochs were averaged."]),
    ],
)
def test_later_steps_are_read_off_the_data(epochs, tmp_path, change, added):
    changed = change(epochs)
    assert history_of(changed).describe() == READ + added
    if isinstance(changed, mne.BaseEpochs):
        changed.save(tmp_path / "a-epo.fif")
        assert history_of(mne.read_epochs(tmp_path / "a-epo.fif")).steps == READ + added
        assert history_of(read_recording(tmp_path / "a-epo.fif")).steps == READ + added


def test_a_fit_names_the_channels_that_were_dropped(epochs, toy_forward):
    gone, count = epochs.ch_names[0], len(epochs.ch_names) - 1
    history = prepare(epochs.drop_channels(gone), toy_forward, order=2)[1].history
    assert history.left_out == {gone: "dropped or renamed"}
    assert f"The {count} channels had rank {count - 1}" in repr(history)


def test_epochs_of_the_last_release_keep_their_text(epochs):
    old = {"steps": ["Done {so} | 5%."], "notes": [], "left_out": {}, "time_locked": False}
    epochs.info["description"] = "Mine\nmne-mpss: " + json.dumps(old | {"defaults": {}})
    assert history_of(epochs).describe() == ["Done {so} | 5%."]


def test_the_recordings_steps_are_merged():
    steps = [
        [make_step("cut", count=28, seconds=2), make_step("left_out", why="flat", names="Cz")],
        [make_step("cut", count=100, seconds=2), "An old file's 3 words."],
    ]
    assert shared_steps(steps) == [
        "The recording was cut into 28–100 epochs of 2 s.",
        "In 1 of 2 recordings, channels were left out (flat).",
        "In 1 of 2 recordings, an old file's 3 words.",
    ]
