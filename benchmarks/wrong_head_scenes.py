"""Recordings of several shapes from a head that is not the one they are inverted with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import heads
import mne
import numpy as np
from lagged_scenes import as_raw, brain_noise, network, rhythms, scrambled_eeg

_AREA = 6e-4
_TURN = 25  # degrees
_MARGIN = 4.0  # seconds at either end, for the filter to settle


@dataclass(frozen=True, eq=False)
class Case:
    """Epochs, what else the user has, and the truth (epoch, source, time) from time zero on.

    ``average`` tells that only the mean over epochs is of interest.
    """

    epochs: mne.BaseEpochs
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    positions: np.ndarray
    time_courses: np.ndarray
    average: bool = False


def simulate(
    seed: int,
    *,
    n_epochs: int,
    n_times: int,
    n_sources: int,
    snr_db: float,
    sfreq: float = 250.0,
    n_before: int = 0,
    locked: bool = False,
    before: float = 0.0,
    give_cov: bool = False,
    recorded: bool = False,
) -> Case:
    """Simulate patches that are active for ``n_times`` samples, after a baseline of ``n_before``.

    In the baseline their amplitude is scaled by ``before``. ``locked`` repeats one response in all
    epochs. ``give_cov`` adds the covariance of the noise, and ``recorded`` takes that noise from
    scrambled EEG. All is filtered to 1-40 Hz.
    """
    rng = np.random.default_rng([seed, n_epochs, n_times])
    sensors, sfreq = ("recorded", 160.0) if recorded else ("eeg64", sfreq)
    head, margin, length = heads.wrong_head(sensors), round(_MARGIN * sfreq), n_before + n_times
    total = 2 * (margin + -(-n_epochs * length // 2))
    noise = (
        scrambled_eeg(seed, rng)[:, :total] if recorded else brain_noise(head, total, sfreq, rng)
    )
    samples = margin + np.arange(n_epochs * length).reshape(n_epochs, length)
    active = samples[:, n_before:]

    centres = head.draw_centres(n_sources, 0.045, rng).astype(int)
    fields = np.transpose([head.patch(centre, _AREA, _TURN, rng) for centre in centres])
    series = rhythms(n_sources, total, sfreq, rng) * rng.uniform(1, 2, (n_sources, 1))
    if n_before:
        ongoing, series = series, before * series
        series[:, active] = ongoing[:, active[:1] if locked else active] * np.hanning(n_times)
    series, noise = (
        mne.filter.filter_data(part, sfreq, 1, 40, verbose="error") for part in (series, noise)
    )
    clean = fields @ series
    noise *= clean[:, active].std() / noise.std() * 10 ** (-snr_db / 20)

    raw = as_raw(3e-8 * (clean + noise), head.info, sfreq)
    data = raw.get_data()[:, samples].transpose(1, 0, 2)
    epochs = mne.EpochsArray(data, raw.info, tmin=-n_before / sfreq, verbose="error")
    cov = mne.Covariance(np.cov(3e-8 * noise), raw.ch_names, [], raw.info["projs"], total)
    truth = 3e-8 * series[:, active].transpose(1, 0, 2)
    forward = heads.template_forward(sensors)
    return Case(epochs, forward, cov if give_cov else None, head.positions[centres], truth, locked)


def _network(seed: int) -> Case:
    data = network(seed, wrong=True, seconds=60.0)
    sources = mne.filter.filter_data(data.sources, data.raw.info["sfreq"], 1, 40, verbose="error")
    epochs = data.epochs
    truth = sources.reshape(len(sources), len(epochs), -1).transpose(1, 0, 2)
    return Case(epochs, data.forward, None, data.positions, truth)


_few_long = partial(simulate, n_epochs=3, n_times=500, sfreq=500.0, n_sources=1, snr_db=5)
_spikes = partial(
    simulate, n_epochs=5, n_times=31, n_before=500, sfreq=500.0, n_sources=1, snr_db=5, locked=True
)
_rest = partial(simulate, n_epochs=15, n_times=320, n_sources=3, snr_db=0)
_trials = partial(simulate, n_epochs=100, n_times=40, n_before=40, n_sources=2, snr_db=0)
_weak = partial(_trials, locked=True, snr_db=-15)
_busy = partial(_spikes, before=0.6)
_average = partial(_spikes, n_epochs=1, n_times=50, n_sources=2, snr_db=10, give_cov=True)

SCENES: dict[str, tuple[str, Callable[[int], Case]]] = {
    "long": ("3 epochs of 500 samples, 1 source, 5 dB", _few_long),
    "long-real": ("The same, in recorded noise", partial(_few_long, recorded=True)),
    "spikes-real": ("5 spikes after a baseline, recorded noise", partial(_spikes, recorded=True)),
    "busy": ("5 spikes, source also active in the baseline", _busy),
    "average": ("An average with ``noise_cov``, 2 sources, 10 dB", _average),
    "network": ("A minute at rest, 5 linked sources, 0 dB", _network),
    "rest-real": ("30 s at rest, 3 sources, recorded noise", partial(_rest, recorded=True)),
    "rest-cov": ("20 s at rest with ``noise_cov``, 3 sources", partial(_rest, give_cov=True)),
    "trials": ("100 epochs of 40 samples after a baseline, 2 sources", _trials),
    "weak": ("The same, one response at −15 dB", _weak),
}
