"""The whitener and the units, against MNE and against the definitions."""

import mne
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mne_mpss.prepare._noise import _WEIGHTS, shrinkage_weight


@pytest.mark.parametrize("depth", [None, 0.8])
@pytest.mark.parametrize("fixed", [False, True])
def test_whitened_problem_gives_the_minimum_norm_of_mne(lab, same, depth, fixed):
    evoked = lab.epochs.set_eeg_reference(projection=True).average().apply_baseline()
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, lab.forward, lab.cov, fixed=True, depth=depth
    )
    expected = mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, "MNE").data
    forward = mne.convert_forward_solution(lab.forward, force_fixed=fixed)
    same(lab.but(epochs=evoked, forward=forward).minimum_norm(depth=depth)[0], expected, 1e-4)


def test_depth_on_a_forward_that_was_never_free(eeg, same):
    forward = mne.convert_forward_solution(eeg.forward, force_fixed=True)
    gain = forward["sol"]["data"] = forward["sol"]["data"] * np.linspace(1, 2, forward["nsource"])
    scale = eeg.but(forward=forward).prepare(depth=0.5)[0].source_scale
    expected = np.linalg.norm(gain[-32:] - gain[-32:].mean(axis=0), axis=0) ** -0.5
    same(scale / scale.mean(), expected / expected.mean())


@pytest.mark.parametrize("origin", ["noise_cov", "background"])
def test_noise_is_white_and_the_background_is_kept(lab, origin):
    recording, _ = (lab if origin == "noise_cov" else lab.but(cov=None)).prepare()
    assert (recording.noise_origin, recording.noise_level) == (origin, 1)
    assert recording.background_given
    assert np.sum(recording.gain**2) == pytest.approx(70)
    assert recording.background.var() == pytest.approx(1, abs=0.03)
    assert recording.data[..., :15].var() == pytest.approx(1, abs=0.1)


def test_average_has_less_noise(lab):
    for twin in (lab, lab.but(cov=None)):
        recording, _ = twin.but(epochs=lab.epochs.average()).prepare()
        assert recording.data[..., :15].var() == pytest.approx(1, abs=0.15)
        assert recording.background.var() == pytest.approx(1, abs=0.05)


def test_default_noise(eeg):
    lab = eeg.but(cov=None)
    recording, _ = lab.prepare(tmin=0.02)
    assert (recording.noise_origin, recording.background_given) == ("background", False)
    assert recording.background.shape == (30, 31, 15)
    for twin, options in (
        (lab.but(epochs=lab.epochs[:2]), {}),
        (lab.but(epochs=lab.epochs.copy().crop(0)), {}),
        (lab, dict(tmax=0)),
    ):
        recording, _ = twin.prepare(**options)
        assert (recording.noise_origin, recording.background) == ("diagonal", None)
        assert np.mean(recording.data**2) == pytest.approx(9)


def test_default_noise_discounts_a_noisy_channel(eeg):
    clean = eeg.but(epochs=eeg.epochs.crop(0), cov=None)
    noisy = clean.but()
    data = noisy.epochs.get_data(copy=False)
    data[:, 7] += 3 * data.std() * np.random.default_rng(0).standard_normal(data[:, 7].shape)
    weights = [np.linalg.norm(lab.prepare()[1].matrix, axis=0) for lab in (clean, noisy)]
    column = noisy.prepare()[1].ch_names.index(noisy.epochs.ch_names[7])
    assert np.ptp(weights[0]) < 1e-6 * weights[0].mean()
    assert weights[1][column] < np.delete(weights[1], column).min() / 4


def test_noise_is_held_at_a_twentieth_of_the_power(lab):
    lab.cov["data"] /= 1000
    recording, _ = lab.prepare()
    assert np.mean(recording.data**2) == pytest.approx(20)
    assert recording.background.var() == pytest.approx(1000 * recording.noise_level, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_shrinkage_is_the_best_on_held_out_epochs(seed):
    rng = np.random.default_rng(seed)
    samples = np.logspace(0, -seed, 8)[:, np.newaxis] * rng.standard_normal((6, 8, 5))
    samples -= samples.mean(axis=(0, 2), keepdims=True)
    cov = np.cov(np.hstack(samples), bias=True)
    target = np.trace(cov) / 8 * np.eye(8)

    def score(weight):
        total = 0
        for left_out, epoch in enumerate(samples):
            rest = np.hstack(np.delete(samples, left_out, axis=0))
            shrunk = (1 - weight) * rest @ rest.T / rest.shape[1] + weight * target
            total += multivariate_normal(cov=shrunk).logpdf(epoch.T).sum()
        return total

    assert shrinkage_weight(samples, np.eye(8), cov, target) == max(_WEIGHTS, key=score)


@pytest.mark.filterwarnings("ignore:The EEG signals do not match")  # the patterns are random
def test_structured_background_is_hardly_shrunk(eeg):
    rng = np.random.default_rng(0)
    mixing = 1e-6 * np.linalg.qr(rng.standard_normal((32, 32)))[0] * np.logspace(0, -1.5, 32)
    noise, other = mixing @ rng.standard_normal((2, 100, 32, 40))
    lab = eeg.but(cov=None, background=mne.EpochsArray(noise, eeg.epochs.info))
    lab.epochs = mne.EpochsArray(other, eeg.epochs.info)
    variances = np.linalg.eigvalsh(np.cov(np.hstack(lab.prepare(remove_artefacts=False)[0].data)))
    assert 0.6 < variances[0] < variances[-1] < 1.4


@pytest.mark.parametrize("source", ["cov", "background"])
@pytest.mark.parametrize(("flaw", "warning"), [("few", "too few"), ("cleaned", "lower rank")])
def test_deficient_noise_gives_bounded_amplitudes(lab, source, flaw, warning):
    noise = lab.background.get_data()
    if flaw == "few":
        noise = noise[:1]
    else:
        sizes = noise.std(axis=(0, 2))[:, np.newaxis]
        emptied = np.linalg.qr(np.random.default_rng(0).standard_normal((71, 10)))[0]
        noise = noise - sizes * emptied @ (emptied.T @ (noise / sizes))
    odd = lab.but(cov=None, background=mne.EpochsArray(noise, lab.epochs.info))
    if source == "cov":
        matrix, n_free = np.cov(np.hstack(noise)), noise[:, 0].size - 1
        odd = lab.but(cov=mne.Covariance(matrix, lab.cov.ch_names, [], [], n_free), background=None)
    with pytest.warns(RuntimeWarning, match=warning):
        estimate = odd.minimum_norm()
    assert 0.5 < estimate.std() / lab.minimum_norm().std() < 2


@pytest.mark.parametrize("eeg_noise", ["absent", 0, 1e-5, 10])
def test_empty_room_with_eeg(lab, same, eeg_noise):
    odd = lab.but(background=None)
    if eeg_noise == "absent":
        odd.cov = mne.pick_channels_cov(lab.cov, lab.cov.ch_names[:-32])
    else:
        odd.cov.data[-32:] *= eeg_noise**0.5
        odd.cov.data[:, -32:] *= eeg_noise**0.5
    with pytest.warns(RuntimeWarning, match="empty.room"):
        estimate = odd.minimum_norm()
    assert estimate.std() < 2 * lab.minimum_norm().std()
    if eeg_noise in ("absent", 0):
        same(estimate, lab.but(epochs=lab.epochs.pick("meg"), background=None).minimum_norm())


def test_a_baseline_as_active_as_the_window_is_not_noise(eeg, same):
    quiet = eeg.but(cov=None)
    busy = quiet.but()
    data = busy.epochs.get_data(copy=False)
    data[..., :15] = 1.2 * data[::-1, :, -15:]
    options = {"tmin": 0, "check_baseline": True}
    assert quiet.prepare(**options)[0].noise_origin == "background"
    data -= data[..., :16].mean(axis=(0, 2), keepdims=True)
    busy.epochs.baseline = (-0.06, 0)
    cropped = busy.but(epochs=busy.epochs.copy().crop(0))
    same(busy.minimum_norm(**options), cropped.minimum_norm())
    insisting = busy.but(background=busy.epochs.copy().crop(None, -0.004))
    assert insisting.prepare(**options)[0].noise_origin == "background"


def test_a_response_that_shows_only_in_the_mean_keeps_its_baseline(eeg):
    rng = np.random.default_rng(0)
    noise = 1e-6 * rng.standard_normal((400, 32, 40))
    response = eeg.epochs.get_data()[0]
    response[:, :15] = 0
    origins = []
    for size in (0, 0.15):
        data = noise + size * 1e-6 * response / response[:, 15:].std()
        lab = eeg.but(epochs=mne.EpochsArray(data, eeg.epochs.info, tmin=-0.06), cov=None)
        origins.append(lab.prepare(tmin=0, check_baseline=True)[0].noise_origin)
    assert origins == ["diagonal", "background"]
