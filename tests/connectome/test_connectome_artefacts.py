"""Heartbeats and blinks are found where they are, and nowhere else."""

import numpy as np
import pytest

from mne_mpss.prepare._artefacts import blink_gains, find_heart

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
