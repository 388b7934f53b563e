"""Mistaken input gets an error or a warning that names the cause and the cure."""

import mne
import numpy as np
import pytest

from mne_mpss import apply_mpss
from mne_mpss.prepare._channels import match_names


def as_raw(lab):
    return mne.io.RawArray(np.hstack(lab.epochs.get_data()), lab.epochs.info)


def with_grade(info, grade):
    for channel in info["chs"][:39]:
        channel["coil_type"] = int(channel["coil_type"]) & 0xFFFF | grade << 16


def test_wrong_kinds_of_argument(eeg, tmp_path):
    epochs, forward, cov = eeg.epochs.set_eeg_reference(projection=True), eeg.forward, eeg.cov
    inverse = mne.minimum_norm.make_inverse_operator(epochs.info, forward, cov)
    for arguments, message in [
        ((epochs, forward, as_raw(eeg)), "compute_raw_covariance"),
        ((epochs.get_data(), forward), "EpochsArray"),
        (([epochs.average()], forward), "one item"),
        ((forward, epochs), "order of the arguments"),
        ((epochs, cov, forward), "order of the arguments"),
        ((epochs, inverse), "forward solution that it was made from"),
        ((epochs, forward["src"]), "make_forward_solution"),
        ((epochs, tmp_path / "a-fwd.fif"), "read_forward_solution"),
        ((epochs, forward, "a-cov.fif"), "read_cov"),
        ((epochs, forward, epochs), "background="),
        ((epochs.copy().apply_hilbert(), forward), "complex"),
    ]:
        with pytest.raises(TypeError, match=message):
            apply_mpss(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(tmin=20, tmax=80), "outside the data.*seconds"),
        (dict(tmin=-1), "outside the data"),
        (dict(tmin=0.05, tmax=0.01), "less than tmax"),
        (dict(tmax=np.nan), "tmax must be finite"),
        (dict(tmin=0, tmax=0.016, order=5), "Too few samples.* 5, and order 5"),
        (dict(depth=-1), "depth must be"),
    ],
)
def test_wrong_options(eeg, options, message):
    with pytest.raises(ValueError, match=message):
        eeg.prepare(**options)


@pytest.mark.parametrize("window", [(0.01, 0.05), (-0.006, 0.0621), (None, 0.03)])
def test_window_is_that_of_crop(eeg, same, window):
    eeg.epochs.apply_baseline((None, -0.04))
    cropped = eeg.but(epochs=eeg.epochs.copy().crop(*window))
    same(eeg.minimum_norm(tmin=window[0], tmax=window[1]), cropped.minimum_norm())


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite_values(lab, same, value):
    for name in ("epochs", "background"):
        odd = lab.but()
        getattr(odd, name).get_data(copy=False)[3, -1, -1] = value
        with pytest.raises(ValueError, match=r"non-finite.*'Cz' of epochs 3"):
            odd.prepare()
    odd = lab.but()
    odd.epochs.get_data(copy=False)[..., -1] = value
    same(odd.minimum_norm(tmax=0.08), lab.minimum_norm(tmax=0.08))
    lab.cov.data[-1, -1] = value
    with pytest.raises(ValueError, match=r"covariance holds non-finite.*'Cz'"):
        lab.prepare()


def test_data_that_hold_nothing(eeg):
    with pytest.raises(ValueError, match="Every channel is flat"):
        eeg.but(epochs=mne.EpochsArray(np.zeros((3, 32, 20)), eeg.epochs.info)).prepare()
    with pytest.raises(ValueError, match="Nothing is left"):
        eeg.but(epochs=eeg.epochs.copy().pick(["Cz"])).prepare()
    with pytest.raises(ValueError, match="standard_error"):
        eeg.but(epochs=eeg.epochs.standard_error()).prepare()
    eeg.cov["data"] *= -1
    with pytest.raises(ValueError, match="positive semi-definite"):
        eeg.prepare()


def test_names_are_matched_only_when_unambiguous():
    ours = ["MLC11-606", "FP1", "MEG 0113", "Cz..", "Fp1-F7", "a", "A"]
    theirs = ["A", "a", "Cz", "MEG0113", "Fp1", "MLC11-2908"]
    assert match_names(ours, theirs, ("data", "forward")).tolist() == [5, 4, 3, 2, -1, 1, 0]
    with pytest.raises(ValueError, match="ambiguous: 'FP1', 'fp1' in the data could be 'Fp1'"):
        match_names(["FP1", "fp1"], ["Fp1"], ("data", "forward"))


def test_names_that_match_nothing(lab):
    odd = lab.but()
    odd.epochs.rename_channels({"T7": "T3"})
    with pytest.warns(RuntimeWarning, match="'T3', where the forward has 'T7'"):
        odd.prepare()
    lab.epochs.rename_channels({name: f"E{name}" for name in lab.epochs.ch_names[-32:]})
    with pytest.raises(ValueError, match=r"No channels in common.*'EFp1'.*'Fp1'"):
        lab.prepare()


def test_no_sensor_type_in_common(eeg):
    with pytest.raises(ValueError, match=r"No good MEG or EEG channels in common.*'Fp1'.*'MEG"):
        eeg.but(forward=mne.pick_types_forward(eeg.forward, meg=True)).prepare()
    with pytest.raises(ValueError, match="empty-room"):
        eeg.but(cov=mne.pick_channels_cov(eeg.cov, eeg.cov.ch_names[:39])).prepare()


def test_derived_eeg_is_refused(eeg):
    bipolar = mne.set_bipolar_reference(eeg.epochs, ["Fp1", "F3"], ["F7", "C3"])
    for epochs, message in [
        (mne.preprocessing.compute_current_source_density(eeg.epochs), "CSD"),
        (bipolar.pick(["Fp1-F7", "F3-C3"]), "bipolar"),
    ]:
        with pytest.raises(ValueError, match=message):
            eeg.but(epochs=epochs).prepare()


def test_compensation_grades_must_agree(lab):
    whitening = lab.prepare()[1]
    with_grade(lab.background.info, 1)
    with pytest.raises(ValueError, match="1 in the background but 0 in the data"):
        lab.prepare()
    with_grade(lab.epochs.info, 3)
    with pytest.raises(ValueError, match="3 in the data but 0 in the forward"):
        lab.but(background=None).prepare()
    with pytest.raises(ValueError, match="3 in the data but 0 in the model"):
        whitening.apply(lab.epochs)


def test_background_processed_otherwise(lab):
    with pytest.raises(ValueError, match="125 Hz and the data at 250 Hz"):
        lab.but(background=lab.background.copy().resample(125)).prepare()
    lab.background.filter(None, 90, method="iir")
    with pytest.raises(ValueError, match="filtered to 0-90 Hz"):
        lab.prepare()


@pytest.mark.parametrize(("data", "noise"), [(1e6, 1), (1, 1e12), (1e6, 1e12), (1e4, 1), (1e-6, 1)])
def test_unit_slips(eeg, data, noise):
    eeg.epochs.get_data(copy=False)[:] *= data
    eeg.cov["data"] *= noise
    with pytest.raises(ValueError, match=r"units.*µV"):
        eeg.prepare()


@pytest.mark.parametrize("sfreq", [1000, 250])
def test_oversampling(eeg, sfreq, recwarn):
    info = mne.create_info(eeg.epochs.ch_names, sfreq, "eeg")
    data = np.hstack(eeg.epochs.get_data())[np.newaxis]
    epochs = mne.EpochsArray(data, info).filter(None, 30)
    eeg.but(epochs=epochs, cov=None).prepare(order=5)
    messages = [str(warning.message) for warning in recwarn]
    assert len(messages) == (sfreq == 1000)
    assert all("only 5 ms" in text and "decimate(11)" in text for text in messages)


def test_pending_rejection_is_done_on_a_copy(eeg, same):
    raw = as_raw(eeg)
    raw[0, 100] = 1.0
    events = mne.make_fixed_length_events(raw, duration=0.16)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.156, baseline=None, reject=dict(eeg=1e-3))
    estimate = eeg.but(epochs=epochs).minimum_norm()
    assert not epochs.preload
    assert len(epochs.events) == 30
    assert not any(epochs.drop_log)
    same(estimate, eeg.but(epochs=eeg.epochs.drop([2]).shift_time(0, False)).minimum_norm())
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.156, baseline=None, reject=dict(eeg=1e-9))
    for emptied in (epochs, eeg.epochs.drop(range(29))):
        with pytest.raises(ValueError, match=r"all were dropped.*reject"):
            eeg.but(epochs=emptied).prepare()


def test_slow_response_is_no_offset(eeg, same):
    gain = eeg.forward["sol"]["data"][-32:, :1]
    bump = 1e-7 * gain * np.sin(np.linspace(0.5, 2.6, 40))
    epochs = mne.EpochsArray(bump + eeg.epochs.get_data() / 100, eeg.epochs.info)
    shifted = epochs.get_data() + 0.05 * bump.std() * np.cos(np.arange(32) ** 2)[:, np.newaxis]
    for each in (epochs, mne.EpochsArray(shifted, epochs.info)):
        recording, whitening = eeg.but(epochs=each, cov=None).prepare()
        same(recording.data, whitening.matrix @ epochs.get_data(whitening.ch_names), 0.02)
