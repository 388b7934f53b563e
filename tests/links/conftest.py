"""Node series with known links, made without a head."""

import numpy as np
import pytest
from mne.filter import filter_data

from mne_mpss.node_links._series import NodeSeries
from mne_mpss.simulation._small import run_var


@pytest.fixture(scope="session")
def make_series():
    def make(coef, seed, n_epochs=80, n_times=30, *, mixing=None, noise=0.5, filtered=None):
        rng = np.random.default_rng(seed)
        n_nodes, total = len(coef), (n_epochs + 4) * n_times

        def epochs(rows):
            rows = rows if filtered is None else filtered(rows)
            return rows.reshape(len(rows), -1, n_times).transpose(1, 0, 2)[2:-2]

        drive = rng.standard_normal((n_nodes, total))
        sources = run_var(coef, drive if mixing is None else mixing @ drive)
        spread = noise * (np.eye(n_nodes) + 0.3 * rng.standard_normal((n_nodes, n_nodes)))
        data = epochs(sources + spread @ rng.standard_normal((n_nodes, total)))
        return NodeSeries(data, 250.0)

    return make


@pytest.fixture(scope="session")
def rhythms():
    """Rhythms over pink noise, with links given as {(target, source): (weight, delay in s)}."""

    def make(size, links, seed, *, seconds=60, sfreq=250, noise=0.3, leak=0.0, band=None, gains=1):
        rng, freqs = np.random.default_rng(seed), np.arange(seconds * 60 + 1) / seconds

        def coloured(amplitude):
            waves = amplitude * (rng.normal(size=(size, len(freqs), 2)) @ [1, 1j])
            return waves / np.linalg.norm(waves, axis=1, keepdims=True)

        pink, peaks = freqs.clip(0.5) ** -0.5, rng.uniform(6, 25, (size, 1))
        own = coloured(np.exp(-(((freqs - peaks) / 3) ** 2))) + 0.8 * coloured(pink)
        loops = np.tile(np.eye(size, dtype=complex), (len(freqs), 1, 1))
        for pair, (weight, delay) in links.items():
            loops[:, *pair] -= weight * np.exp(-2j * np.pi * freqs * delay)
        waves = np.linalg.solve(loops, own.T[..., np.newaxis])[..., 0].T * np.reshape(
            gains, (-1, 1)
        )
        mixing = np.eye(size) + leak * rng.uniform(-1, 1, (size, size))
        data = np.fft.irfft(mixing @ waves + noise * coloured(pink), seconds * sfreq) * sfreq
        data = data if band is None else filter_data(data, sfreq, *band)
        return data.reshape(size, -1, 2 * sfreq).transpose(1, 0, 2)

    return make
