"""Channels that were sampled out of step."""

import mne
import numpy as np
import pytest

from mne_mpss import make_mpss
from mne_mpss.prepare._delays import _refine, find_delays
from mne_mpss.simulation import simulate_network

INDEX = np.arange(64)
DELAYS = {
    "none": 0 * INDEX,
    "rising": 0.004 * INDEX / 63,
    "falling, and starting again": -0.0001 * (INDEX % 60),
    "second amplifier": 0.004 * (INDEX >= 24),
    "second amplifier, far behind": 0.02 * (INDEX >= 32),
}
PAIR = np.array([[(1.5, -0.7), (0, 0)], [(0, 0.4), (1.2, -0.6)]])


def _delayed(data, delays):
    turn = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(data.shape[-1], 1 / 250)))
    return np.fft.irfft(np.fft.rfft(data) * turn)


@pytest.fixture(scope="module")
def simulation(toy_forward):
    return simulate_network(toy_forward, PAIR, n_epochs=40, n_times=250, noise="brain", snr_db=0)


@pytest.mark.parametrize("kind", DELAYS)
def test_delays_are_measured(simulation, kind):
    data = _delayed(simulation.epochs.get_data(), DELAYS[kind])
    found, _ = find_delays(data, 250, np.ones(64), INDEX, np.ones(64, bool))
    np.testing.assert_allclose(found, DELAYS[kind] - DELAYS[kind].mean(), atol=1 / 250 / 8)


def test_delays_in_no_order_are_measured_with_a_warning(simulation):
    delays = np.random.default_rng(0).permutation(DELAYS["rising"])
    data = _delayed(simulation.epochs.get_data(), delays)
    with pytest.warns(RuntimeWarning, match="not along their order"):
        found, _ = find_delays(data, 250, np.ones(64), INDEX, np.ones(64, bool))
    assert np.std(found - delays) < 0.2 * np.std(delays)


@pytest.mark.parametrize("delay", [-0.012, 0.002, 0.03])
def test_a_step_between_modalities_is_measured(simulation, delay):
    is_eeg = INDEX % 3 == 0
    data = _delayed(simulation.epochs.get_data(), delay * is_eeg)
    found, _ = find_delays(data, 250, np.ones(64), INDEX, is_eeg)
    assert found[0] - found[1] == pytest.approx(delay, abs=3e-4)


@pytest.mark.parametrize("referenced", [False, True])
def test_skewed_channels_give_the_true_link_alone(simulation, toy_forward, referenced):
    data = simulation.epochs.get_data()
    data = _delayed(data + data[::-1, :1], DELAYS["rising"])  # with a reference of its own
    info = mne.create_info(simulation.epochs.ch_names, 250, "eeg")
    epochs = mne.EpochsArray(data - referenced * data.mean(axis=1, keepdims=True), info)
    model = make_mpss(epochs, toy_forward, prior="focal")
    links = model.connectivity.find_links()
    assert links.significant.sum() == links.coupled.sum() / 2 == 1
    np.testing.assert_allclose(
        model.apply(epochs)[3].data, model.get_estimates()[3].data, atol=1e-14
    )


def test_the_reference_changes_nothing_where_delays_are_undone(simulation, toy_forward):
    data = _delayed(simulation.epochs.get_data(), DELAYS["rising"])
    info = mne.create_info(simulation.epochs.ch_names, 250, "eeg")
    first, second = (
        make_mpss(mne.EpochsArray(data - reference, info), toy_forward, prior="focal").connectivity
        for reference in (0, data[:, [5, 40]].mean(axis=1, keepdims=True))
    )
    assert first.names == second.names
    np.testing.assert_allclose(first.find_links().effect, second.find_links().effect, atol=1e-3)


def test_two_steps_around_a_channel_that_is_not_seen_are_refined():
    truth, curvature = np.array([0, 0, 0, 1e-3, 1e-3]), np.diag([1.0, 1, 0, 1, 1])
    steps = 1.0 * (np.arange(5)[:, np.newaxis] >= [2, 3])
    found = _refine(lambda delays: (curvature @ (truth - delays), curvature), steps, np.zeros(5))
    np.testing.assert_allclose(found[[0, 1, 3, 4]], truth[[0, 1, 3, 4]], atol=1e-12)
