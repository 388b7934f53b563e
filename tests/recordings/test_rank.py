"""Rank lost to cleaning is found, and rank lost in other ways is not mistaken for it."""

import mne
import numpy as np
import pytest


def transformed(lab, matrix, *, single=False):
    data = matrix @ lab.epochs.get_data()
    epochs = mne.EpochsArray(data.astype(np.float32) if single else data, lab.epochs.info)
    return lab.but(epochs=epochs, background=None)


def removing_components(lab, n_removed):
    """An oblique projection across all sensor types, as ICA makes."""
    sizes = np.sqrt(mne.make_ad_hoc_cov(lab.epochs.info).data)
    average = np.eye(71)
    average[-32:, -32:] -= 1 / 32
    mixing = average @ np.random.default_rng(0).standard_normal((71, 70))
    artefacts = mixing[:, :n_removed] @ np.linalg.pinv(mixing)[:n_removed]
    return sizes[:, np.newaxis] * (average - artefacts) / sizes @ average


@pytest.fixture(scope="module")
def sss(record, meg_info):
    lab = record(meg_info, n_epochs=10)
    raw = mne.io.RawArray(np.hstack(lab.epochs.get_data()), meg_info)
    raw = mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.03), bad_condition="ignore")
    epochs = mne.make_fixed_length_epochs(raw, 0.16, preload=True)
    return lab.but(epochs=epochs, cov=mne.make_ad_hoc_cov(raw.info), background=None)


@pytest.mark.parametrize("with_history", [True, False])
def test_sss_saved_in_single_precision_with_a_diagonal_covariance(
    sss, meg_info, tmp_path, same, with_history
):
    epochs = sss.epochs if with_history else mne.EpochsArray(sss.epochs.get_data(), meg_info)
    epochs.save(tmp_path / "sss-epo.fif", fmt="single")
    reloaded = sss.but(epochs=mne.read_epochs(tmp_path / "sss-epo.fif", preload=False))
    recording, whitening = reloaded.prepare()
    assert len(recording.gain) == mne.compute_rank(sss.epochs, "info")["meg"] < 100
    types = np.array(whitening.ch_types)
    for kind in ("mag", "grad"):
        rows = reloaded.epochs.get_data(np.array(whitening.ch_names)[types == kind])
        assert np.std(whitening.matrix[:, types == kind] @ rows) > 0.1 * np.std(recording.data)
    same(reloaded.minimum_norm(), sss.minimum_norm(), 1e-4)


def test_sss_with_fewer_samples_than_its_rank(sss):
    assert sss.but(epochs=sss.epochs[0]).rank() == sss.rank()


def test_background_and_new_data_must_share_sss(sss, meg_info):
    plain = mne.EpochsArray(sss.epochs.get_data(), meg_info)
    with pytest.raises(ValueError, match="Maxwell filtered"):
        sss.but(background=plain).prepare()
    with pytest.raises(ValueError, match="Maxwell filtered"):
        sss.prepare()[1].apply(plain)


@pytest.mark.parametrize("n_removed", [1, 4, 45])
@pytest.mark.parametrize("noise", ["none", "diagonal", "uncleaned", "cleaned"])
@pytest.mark.filterwarnings("ignore:.*They are fitted as they are")  # the patterns are random
def test_ica(lab, n_removed, noise):
    matrix = removing_components(lab, n_removed)
    cleaned = transformed(lab, matrix, single=True)
    if noise == "cleaned":
        cleaned.cov["data"] = (matrix @ lab.cov.data @ matrix.T).astype(np.float32)
    elif noise != "uncleaned":
        cleaned.cov = lab.cov.as_diag() if noise == "diagonal" else None
    assert cleaned.rank(remove_artefacts=False) == 70 - n_removed


@pytest.mark.parametrize("source", ["cov", "background"])
@pytest.mark.filterwarnings("ignore:The EEG signals do not match")  # the patterns are random
def test_noise_shows_the_rank_of_a_short_average(lab, source):
    matrix = removing_components(lab, 3)
    short = transformed(lab, matrix).but(cov=None)
    short.epochs = short.epochs[0].average()
    if source == "cov":
        short.cov = lab.cov
        short.cov["data"] = matrix @ lab.cov.data @ matrix.T
    else:
        short.background = mne.EpochsArray(matrix @ lab.background.get_data(), lab.epochs.info)
    assert short.rank() == 67


def test_interpolated_meg_channel_is_dropped(record, meg_info, same):
    lab = record(mne.pick_info(meg_info, mne.pick_types(meg_info, meg="grad")[:80]), n_epochs=10)
    lab = lab.but(background=None)
    lab.epochs.info["bads"] = [lab.epochs.ch_names[10]]
    odd = lab.but(epochs=lab.epochs.copy().interpolate_bads(mode="fast", origin=(0, 0, 0.03)))
    same(odd.minimum_norm(), lab.minimum_norm())


def test_bridged_electrodes_count_once(eeg):
    data = eeg.epochs.get_data(copy=False)
    data[:, 4] = data[:, 5] = data[:, 4:6].mean(axis=1)
    with pytest.warns(RuntimeWarning, match="identical .*FC1 = FC5"):
        assert eeg.rank() == 30


@pytest.mark.parametrize("n_times", [4, 20, 31])
@pytest.mark.parametrize("baseline", [None, (None, None)])
def test_few_samples_keep_full_rank(eeg, n_times, baseline):
    data = eeg.epochs.get_data()[:1, :, -n_times:]
    assert eeg.but(epochs=mne.EpochsArray(data, eeg.epochs.info, baseline=baseline)).rank() == 31


@pytest.mark.parametrize("n_sources", [1, 5, 20])
@pytest.mark.parametrize("tmin", [0, -0.1])
def test_noiseless_simulations_keep_full_rank(eeg, n_sources, tmin):
    gain = mne.convert_forward_solution(eeg.forward, force_fixed=True)["sol"]["data"][-32:]
    rng = np.random.default_rng(0)
    sources = rng.choice(gain.shape[1], n_sources, replace=False)
    data = gain[:, sources] @ rng.normal(0, 1e-8, (20, n_sources, 50))
    lab = eeg.but(epochs=mne.EpochsArray(data, eeg.epochs.info, tmin=tmin), cov=None)
    assert lab.rank() == 31


def test_low_pass_keeps_full_rank(lab):
    with mne.use_log_level("error"):
        evoked = lab.epochs[0].average().resample(1000).filter(None, 20)
        assert lab.but(epochs=evoked, background=None).rank() == 70


@pytest.mark.parametrize(
    ("rank", "expected"),
    [("full", 70), ("info", 70), (50, 50), ({"eeg": 20}, 59), ({"mag": 9, "grad": 20}, 60)],
)
def test_stated_rank(lab, rank, expected):
    assert lab.rank(rank=rank) == expected


@pytest.mark.parametrize("rank", ["auto", {"meg": 400}, {"ecog": 3}, 0, 2.5])
def test_impossible_rank(lab, rank):
    with pytest.raises((TypeError, ValueError), match="rank"):
        lab.prepare(rank=rank)
