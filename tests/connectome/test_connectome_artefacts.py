"""Heartbeats and blinks are found where they are, and nowhere else."""

import numpy as np
import pytest
from scipy import signal

from mne_mpss.prepare._artefacts import blink_gains, find_heart, subtract_heart
from mne_mpss.stats._sensor_noise import lag_noise, muscle_noise, own_variances

SFREQ = 80.0


def with_spikes(seed, intervals):
    """Two minutes (piece, channel, time) on 250 channels, and the spikes' pattern."""
    rng = np.random.default_rng(seed)
    data, pattern = rng.standard_normal((250, 9600)), rng.standard_normal(250)
    data += 0.5 * rng.standard_normal((250, 20)) @ rng.standard_normal((20, 9600))
    onsets = np.cumsum(SFREQ * intervals).astype(int)
    data[:, onsets[onsets < 9600]] += 1.5 * pattern[:, np.newaxis]
    return data.reshape(250, 60, 160).swapaxes(0, 1), pattern / np.linalg.norm(pattern)


@pytest.mark.parametrize("seed", range(3))
def test_a_heartbeat_is_found_among_many_channels(seed):
    data, pattern = with_spikes(seed, np.random.default_rng(seed).normal(0.8, 0.04, 200))
    patterns, rate = find_heart(data, SFREQ)
    (found,) = patterns.T
    assert rate == pytest.approx(75, abs=4)
    assert abs(found @ pattern) > 0.95 * np.linalg.norm(found)


@pytest.mark.parametrize("seed", range(3))
def test_spikes_at_random_times_are_no_heartbeat(seed):
    data, _ = with_spikes(seed, np.random.default_rng(seed).exponential(0.8, 300))
    assert find_heart(data, SFREQ)[0].shape[1] == 0


def test_subtracting_the_heart_leaves_the_rest():
    data, pattern = with_spikes(0, np.random.default_rng(0).normal(0.8, 0.04, 200))
    rest, _ = with_spikes(0, np.array([1e3]))
    before = np.linalg.norm(pattern @ (data - rest))
    size, _ = subtract_heart(data, SFREQ)
    assert np.linalg.norm(pattern @ (data - rest)) < 0.3 * before
    assert np.linalg.norm(data - rest) < 0.1 * np.linalg.norm(rest)
    # A peak is timed by either flank of a spike, which spreads the mean beat over two samples.
    assert np.sum(size**2) == pytest.approx(before**2 / data[:, 0].size / 2, rel=0.2)


def mixture(seed):
    """Two minutes (piece, channel, time) of slow sources that all of 30 channels see."""
    rng = np.random.default_rng(seed)
    slow = signal.lfilter([1], [1, -0.7], rng.standard_normal((60, 8, 160)))
    return rng.standard_normal((30, 8)) @ slow + 0.5 * rng.standard_normal((60, 30, 160))


def test_a_sensor_loses_weight_steadily_as_it_lags_more():
    data, sensors, weights = mixture(0), np.eye(30), []
    own = own_variances(np.cov(np.hstack(data)), sensors)[4]
    for pole in np.linspace(0, 0.2, 41):
        lagging = data.copy()
        lagging[:, 4] = signal.lfilter([1 - pole], [1, -pole], data[:, 4])
        noise = lag_noise(lagging, sensors)
        assert not np.delete(noise, 4).any()
        weights.append(own / (own + noise[4]))
    assert weights[0] == 1 and weights[-1] < 0.05
    assert np.diff(weights).max() <= 0 and np.diff(weights).min() > -0.4


def test_muscle_is_told_from_a_fast_source_and_from_a_noisier_type_of_sensor():
    data, rng = mixture(1), np.random.default_rng(2)
    fast = np.diff(rng.standard_normal((2, 60, 1, 161)))
    data += 3 * rng.standard_normal((30, 1)) * fast[0]
    data[:, [7]] += 2 * fast[1]
    data[:, 20:] *= 5
    types = np.repeat(["grad", "eeg"], [20, 10])
    assert np.flatnonzero(muscle_noise(data, SFREQ, np.eye(30), types)).tolist() == [7]


def test_spikes_at_one_latency_of_short_epochs_are_no_heartbeat():
    data = np.random.default_rng(0).standard_normal((150, 30, 64))
    data[np.arange(150) % 8 > 0, :, 30] += 4
    assert find_heart(data, SFREQ)[0].shape[1] == 0


def test_a_blink_is_faded_and_the_rest_is_kept():
    rng = np.random.default_rng(0)
    data, eyeballs = rng.standard_normal((20, 30, 160)), rng.standard_normal((1, 30, 2))
    data[7] += 3 * np.outer(eyeballs[0, :, 0], np.exp(-(((np.arange(160) - 80) / 8) ** 2)))
    gains = blink_gains(data, SFREQ, eyeballs)
    assert gains[7, 60:100].max() < 0.01
    assert np.delete(gains, 7, axis=0).mean() > 0.98
