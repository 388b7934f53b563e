"""Signals that fit no head are mended or refused by name, and right ones are left alone."""

import mne
import numpy as np
import pytest

from mne_mpss import make_connectome
from mne_mpss.prepare._prepare import prepare
from mne_mpss.simulation import make_template_forward, simulate_network


@pytest.fixture(scope="module", params=[0, 1, 2])
def scene(request, template_cache):
    forward = make_template_forward("eeg64", "oct4")
    coef = 0.8 * np.eye(4)[..., np.newaxis]
    options = {"n_epochs": 20, "n_times": 200, "noise": "brain", "snr_db": 0, "rng": request.param}
    epochs = simulate_network(forward, coef, **options).epochs
    return epochs, forward, np.random.default_rng(request.param)


def whitening_of(scene, data):
    epochs, forward, _ = scene
    return prepare(mne.EpochsArray(data, epochs.info, tmin=-0.2), forward)[1]


def check(scene, data):
    return whitening_of(scene, data).history


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_a_channel_in_another_unit_is_named_and_left_out(scene, factor):
    data, name = scene[0].get_data(), scene[0].ch_names[5]
    data[:, 5] *= factor
    with pytest.warns(RuntimeWarning, match=f"Leaving out '{name}'.* another unit"):
        history = prepare(mne.EpochsArray(data, scene[0].info, proj=False), scene[1])[1].history
    assert history.left_out == {name: "in another unit"}


def passes(scene, whitening, pattern):
    matrix = whitening.matrix
    pattern = np.array(pattern)[[scene[0].ch_names.index(name) for name in whitening.ch_names]]
    return np.linalg.norm(matrix @ pattern) / np.linalg.norm(matrix, 2) / np.linalg.norm(pattern)


def test_wrong_labels(scene):
    data, index = scene[0].get_data(), scene[0].ch_names.index
    assert not check(scene, data).notes
    swapped = np.arange(64)
    swapped[[index("F3"), index("PO4")]] = index("PO4"), index("F3")
    for order, words in [
        (np.roll(np.arange(64), 1), "shifted by 1 in"),
        (np.roll(np.arange(64), 32), "shifted by 32 in"),
        (scene[2].permutation(64), "no more alike than distant"),
    ]:
        with pytest.raises(ValueError, match=words):
            check(scene, data[:, order])
    with pytest.warns(RuntimeWarning, match="F3 and PO4 seem to be swapped"):
        assert list(check(scene, data[:, swapped]).left_out) == ["F3", "PO4"]


@pytest.mark.parametrize(
    ("factor", "words"),
    [(5, "'C3' .* too large"), (0.3, "'C3' .* too small|flat.*'C3'"), (-1, "'C3' .* inverted")],
)
def test_a_wrong_gain(scene, factor, words):
    data = scene[0].get_data()
    data[:, scene[0].ch_names.index("C3")] *= factor
    with pytest.warns(RuntimeWarning, match=words):
        assert list(check(scene, data).left_out) == ["C3"]


def test_bridges(scene):
    data, index = scene[0].get_data(), scene[0].ch_names.index
    noise = data.std() * scene[2].normal(size=data[:, 0].shape)
    data[:, index("C3")] = data[:, index("C1")] + 0.03 * noise
    assert check(scene, data).notes == ["Some electrodes may be bridged by gel: 'C1 and C3'."]
    data[:, index("C3")] = data[:, index("C1")] + 0.003 * noise
    with pytest.warns(RuntimeWarning, match="are bridged.*C1 and C3"):
        assert list(check(scene, data).left_out) == ["C3"]


def test_a_reference_for_each_side(scene):
    epochs = scene[0]
    data, is_right = epochs.get_data(), [each["loc"][0] > 0.01 for each in epochs.info["chs"]]
    ears = data.std() * scene[2].normal(size=(len(data), 2, 200))
    check(scene, data - ears[:, :1])
    with pytest.warns(RuntimeWarning, match="different references"):
        mended = whitening_of(scene, data - ears[:, np.array(is_right, int)])
    assert passes(scene, mended, is_right) < 1e-9


def test_a_pulse_but_not_a_response(scene):
    epochs, forward, _ = scene
    data, field = epochs.get_data(), forward["sol"]["data"][:, [60]]
    field = 8 * data.std() * field / field.std()
    times = epochs.times - epochs.times[0] - 0.2
    check(scene, data + field * np.exp(-0.5 * ((times - 0.1) / 0.015) ** 2))
    with pytest.warns(RuntimeWarning, match=r"brief pulse at 0\.10 s"):
        mended = whitening_of(scene, data + field * (np.abs(times - 0.1) < 0.005))
    assert passes(scene, mended, field) < 0.02


def test_undoing_delays_can_be_declined(template_cache):
    forward = make_template_forward("eeg32")
    options = {"n_epochs": 30, "n_times": 500, "noise": "brain"}
    epochs = simulate_network(forward, 0.8 * np.eye(4)[..., np.newaxis], **options).epochs
    ramp = np.exp(-2j * np.pi * np.outer(np.linspace(0, 1, 32), np.fft.rfftfreq(500)))
    epochs = mne.EpochsArray(np.fft.irfft(np.fft.rfft(epochs.get_data()) * ramp), epochs.info)
    for undo in (True, False):
        net = make_connectome(epochs, forward, bands={"all": (2, 40)}, undo_delays=undo)
        assert (net.cleaning.delay > 0, "between channels" in repr(net.history)) == (undo, undo)
