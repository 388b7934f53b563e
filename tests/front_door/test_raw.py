"""Continuous recordings: fitted on their good spans, and estimated over their whole length."""

import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from mne_mpss import Penalties, apply_mpss, make_mpss, read_mpss, sliding_connectivity
from mne_mpss.model import _model

SFREQ = 250
QUICK = dict(order=2, penalties=Penalties(0.1, coef_l2=300.0), n_components=8)


def assert_close(actual, expected, tol=1e-8):
    assert_allclose(actual, expected, rtol=0, atol=tol * np.abs(expected).max())


@pytest.fixture(scope="module")
def _raw(forward, toy_info):
    rng = np.random.default_rng(0)
    gain = forward["sol"]["data"].astype(float)
    courses = lfilter([1], [1, -0.6], rng.standard_normal((2, 21 * SFREQ)))
    courses[1, 1:] += 0.6 * courses[0, :-1]
    signal = 1e-8 * gain[:, [40, 400]] @ courses
    noise = 0.3 * signal.std() * rng.standard_normal(signal.shape)
    return mne.io.RawArray(signal + noise, toy_info, first_samp=1234)


@pytest.fixture
def raw(_raw):
    """21 s that do not start at sample zero."""
    return _raw.copy()


@pytest.fixture(scope="module")
def fitted(_raw, forward):
    return make_mpss(_raw, forward, **QUICK)


def changed(raw, change):
    data = raw.get_data()
    change(data)
    return mne.io.RawArray(data, raw.info, raw.first_samp)


def as_one_epoch(raw, **options):
    events = np.array([[raw.first_samp, 0, 1]])
    return mne.Epochs(raw, events, tmin=0, tmax=raw.times[-1], baseline=None, **options)


def test_the_fit_is_that_of_epochs_and_the_estimate_that_of_one_long_epoch(raw, forward, fitted):
    stc, conn = apply_mpss(raw, forward, **QUICK)
    twin = make_mpss(mne.make_fixed_length_epochs(raw, 2.0), forward, **QUICK)
    assert_close(conn.coef, twin.connectivity.coef, 1e-6)
    assert_allclose(stc.times, raw.times, atol=1e-9)
    assert_close(stc.data, fitted.apply(as_one_epoch(raw))[0].data)
    assert_close(stc.data, fitted.apply(raw).data)
    assert_close(stc.data, twin.apply(raw).data, 1e-6)
    assert_array_equal(fitted.epoch_onsets, np.arange(0, 20, 2))


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("junk", [1e-2, np.nan])
def test_bad_spans_reach_neither_the_fit_nor_the_rest_of_the_estimate(raw, forward, junk, dated):
    bad = np.zeros(raw.n_times, bool)
    bad[1125:1375] = bad[3000:3001] = True
    spoilt = changed(raw, lambda data: data[:5].__setitem__((slice(None), bad), junk))
    notes = mne.Annotations([4.5, 12, 15], [1, 1 / SFREQ, 3], ["BAD_move", "bad pop", "task"])
    for each in (raw, spoilt):
        each.set_meas_date(1e9 if dated else None).set_annotations(notes)
    clean, model = (make_mpss(each, forward, **QUICK) for each in (raw, spoilt))
    assert_array_equal(model.connectivity.coef, clean.connectivity.coef)
    assert_allclose(model.epoch_onsets, [0, 2, 5.5, 7.5, 9.5, 12.004, 14.004, 16.004, 18.004])
    expected, actual = clean.get_estimates().data, model.get_estimates().data
    assert_array_equal(actual[:, ~bad], expected[:, ~bad])
    assert np.isfinite(actual).all()
    assert 0.5 < expected[:, bad].std() / expected[:, ~bad].std() < 2


@pytest.mark.parametrize("mark", [None, "boundary", "New Segment/"])
def test_joined_runs_are_cut_and_estimated_apart(raw, forward, mark):
    runs = [raw.copy().crop(12, None), raw.copy().crop(0, 9, include_tmax=False)]
    runs = [run.apply_function(lambda channel: channel - channel.mean()) for run in runs]
    joined = mne.concatenate_raws([run.copy() for run in runs])
    if mark:
        joined.set_annotations(mne.Annotations(9, 3, mark))
    model = make_mpss(joined, forward, **QUICK)
    assert_array_equal(model.epoch_onsets, [0, 2, 4, 6, 9, 11, 13, 15])
    assert_close(model.get_estimates().data, np.hstack([model.apply(run).data for run in runs]))


def test_a_window_is_a_crop(raw, forward):
    raw.set_annotations(mne.Annotations([1, 8], [3, 0.5], "BAD_"))
    model = make_mpss(raw, forward, tmin=3, tmax=17, **QUICK)
    stc, expected = model.get_estimates(), apply_mpss(raw.copy().crop(3, 17), forward, **QUICK)[0]
    assert_allclose(stc.times, expected.times + 3)
    assert_close(stc.data, expected.data)
    assert model.epoch_onsets[0] == 4
    assert len(model.apply(raw).times) == raw.n_times


def test_epochs_shorten_to_fit_between_bad_spans(raw, forward):
    raw.set_annotations(mne.Annotations(np.arange(1.2, 20, 1.5), 0.3, "BAD_blink"))
    assert len(make_mpss(raw, forward, **QUICK).connectivity.times) == SFREQ
    assert len(make_mpss(raw, forward, epoch_length=0.4, **QUICK).connectivity.times) == 100
    with pytest.raises(ValueError, match=r"no good span of 2 s.*3\.9 of 21 s.*epoch_length"):
        make_mpss(raw, forward, epoch_length=2, **QUICK)


def test_stretches_leave_no_seam(raw, fitted, monkeypatch):
    whole = fitted.apply(raw).data
    monkeypatch.setattr(_model, "_STRETCH", 700)
    monkeypatch.setattr(_model, "_MARGIN", 200)
    assert_close(fitted.apply(raw).data, whole, 1e-10)


@pytest.mark.parametrize(("drift", "tol"), [(0, 0.05), (1e-4, 0.2)])
def test_offsets_stay_out_of_the_estimate(raw, forward, fitted, drift, tol):
    rng = np.random.default_rng(1)
    levels, slopes = rng.standard_normal((2, 64, 1))
    shifted = changed(raw, lambda data: data.__iadd__(1e-2 * levels + drift * slopes * raw.times))
    expected = fitted.get_estimates().data[:, 2 * SFREQ : -2 * SFREQ]
    stc = fitted.apply(shifted)
    error = stc.data[:, 2 * SFREQ : -2 * SFREQ] - expected
    assert np.linalg.norm(error) < tol * np.linalg.norm(expected)
    stc, _ = apply_mpss(shifted, forward, **QUICK)
    assert np.abs(stc.data.mean(axis=1)).max() < 0.1 * stc.data.std(axis=1).max()


def test_a_file_is_read_in_place_and_the_model_saved_whole(raw, forward, tmp_path):
    raw.set_annotations(mne.Annotations(5, 1, "BAD_")).save(tmp_path / "a_raw.fif", fmt="double")
    on_disk = mne.io.read_raw(tmp_path / "a_raw.fif")
    before = raw.get_data()
    model, expected = (make_mpss(each, forward, tmin=1, **QUICK) for each in (on_disk, raw))
    assert not on_disk.preload
    assert len(raw.annotations) == 1
    assert_array_equal(raw.get_data(), before)
    model.save(tmp_path / "a-mpss.h5")
    again = read_mpss(tmp_path / "a-mpss.h5")
    assert_close(again.get_estimates().data, expected.get_estimates().data, 1e-5)
    assert again.get_estimates().tmin == 1
    assert_array_equal(again.epoch_onsets, expected.epoch_onsets)
    assert len(again.apply(as_one_epoch(raw.crop(0, 3)))[0].times) == raw.n_times


def test_the_dense_estimate_waits_until_it_is_used(raw, fitted):
    tracemalloc.start()
    stc = fitted.apply(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * stc.data.nbytes


def test_changing_an_estimate_leaves_the_model_alone(fitted):
    before = fitted.get_estimates().data
    fitted.get_estimates().crop(1, 2).transform(lambda x: np.multiply(x, 2, out=x))
    fitted.get_estimates().apply_baseline((None, 1))
    assert_array_equal(fitted.get_estimates().data, before)


def test_links_and_a_background_from_continuous_data(raw, forward):
    noise = np.random.default_rng(1).standard_normal((64, raw.n_times))
    rest = mne.io.RawArray(0.3 * raw.get_data().std() * noise, raw.info)
    _, conn = apply_mpss(raw, forward, background=rest, prior="focal", order=2)
    left, right = np.argsort(conn.positions[:, 0])
    assert np.argwhere(conn.find_links().significant).tolist() == [[right, left]]


def test_mistakes(raw, forward, fitted):
    holed = changed(raw, lambda data: data.__setitem__((3, -5), np.nan))
    for call in (lambda: make_mpss(holed, forward, **QUICK), lambda: fitted.apply(holed)):
        with pytest.raises(ValueError, match=r"non-finite.*'F1', first at 20\.98 s.*annotate_nan"):
            call()
    with pytest.raises(ValueError, match="only to a Raw"):
        make_mpss(as_one_epoch(raw), forward, epoch_length=1)
    with pytest.raises(ValueError, match="too few for order 5"):
        make_mpss(raw, forward, epoch_length=0.01)
    with pytest.raises(ValueError, match="resample"):
        fitted.apply(raw.copy().resample(100))
    with pytest.raises(ValueError, match="flat in these data: 'F1'"):
        fitted.apply(changed(raw, lambda data: data.__setitem__(3, 0)))
    with pytest.raises(TypeError, match="make_fixed_length_epochs"):
        sliding_connectivity(raw, forward, window=1)
    with pytest.raises(ValueError, match="cover 21 of 21 s"):
        make_mpss(raw.set_annotations(mne.Annotations(0, 21, "BAD_all")), forward)


def test_epochs_over_bad_spans_are_named(raw, forward):
    raw.set_annotations(mne.Annotations([4, 9.5, 14], [2, 0.2, 0], ["BAD_a", "bad b", "BAD_c"]))
    kept = mne.make_fixed_length_epochs(raw, 2.0, reject_by_annotation=False)
    with pytest.warns(RuntimeWarning, match="Epochs 2, 4 of the data overlap.*'BAD_a', 'bad b',"):
        make_mpss(kept, forward, **QUICK)
    with pytest.warns(RuntimeWarning, match="Epochs 2 of the data"):
        make_mpss(kept, forward, tmax=1, **QUICK)
    rejecting = mne.make_fixed_length_epochs(raw, 2.0)
    with pytest.warns(RuntimeWarning, match="Epochs 2, 4 of the background"):
        make_mpss(rejecting, forward, background=kept, **QUICK)
