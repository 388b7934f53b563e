"""Envelopes, power and analytic signals are not fields."""

import mne
import numpy as np
import pytest

from mne_mpss import Penalties, make_mpss

QUICK = dict(order=2, penalties=Penalties(0.1, coef_l2=300.0), n_components=5, tol=0, max_iter=1)


@pytest.fixture(scope="module")
def alpha(_lab):
    """20 s of MEG and EEG noise, filtered to 8-13 Hz."""
    sizes = _lab.epochs.get_data().std(axis=(0, 2))[:, np.newaxis]
    noise = sizes * np.random.default_rng(0).standard_normal((len(sizes), 5000))
    return mne.io.RawArray(noise, _lab.epochs.info).filter(8, 13).resample(50)


def envelope(raw, picks=None):
    return raw.copy().apply_hilbert(picks, envelope=True)


def cut(raw, **options):
    events = mne.make_fixed_length_events(raw, duration=2)
    return mne.Epochs(raw, events, tmin=0, tmax=1.98, **{"baseline": None} | options)


@pytest.mark.parametrize("container", [cut, lambda raw: raw], ids=["epochs", "raw"])
@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (envelope, ValueError, "envelopes or power"),
        (lambda raw: envelope(raw, "eeg"), ValueError, "eeg channels.*envelopes or power"),
        (lambda raw: raw.copy().apply_function(lambda x: x**2), ValueError, "envelopes or power"),
        (lambda raw: raw.copy().apply_function(lambda x: abs(x)), ValueError, "envelopes or power"),
        (lambda raw: raw.copy().apply_hilbert(), TypeError, "complex"),
    ],
    ids=["envelope", "one type", "power", "rectified", "analytic"],
)
def test_they_are_refused_at_every_door(lab, alpha, container, spoil, error, message):
    sound, spoilt = container(alpha), container(spoil(alpha))
    with pytest.raises(error, match=message):
        make_mpss(spoilt, lab.forward, **QUICK)
    with pytest.raises(error, match=message):
        make_mpss(sound, lab.forward, background=spoilt, **QUICK)
    model = make_mpss(sound, lab.forward, **QUICK)
    with pytest.raises(error, match=message):
        model.apply(spoilt)


@pytest.mark.filterwarnings("ignore:The data have DC offsets")
@pytest.mark.parametrize(
    "disguise",
    [
        lambda raw: cut(raw, baseline=(0, 0.5)),
        lambda raw: raw.pick("eeg").set_eeg_reference(),
        lambda raw: cut(raw).average(),
    ],
    ids=["baseline", "reference", "average"],
)
def test_disguised_envelopes_get_a_warning(lab, alpha, disguise):
    with pytest.warns(RuntimeWarning, match="envelopes or power"):
        make_mpss(disguise(envelope(alpha)), lab.forward, **QUICK)


@pytest.mark.filterwarnings("ignore:The data have DC offsets")
@pytest.mark.parametrize("offset", [2.5, 6, 1000])
def test_fields_on_a_positive_offset_are_still_fields(lab, alpha, offset):
    lifted = alpha.copy().apply_function(lambda channel: channel + offset * channel.std())
    assert make_mpss(lifted, lab.forward, **QUICK).get_estimates().data.any()


def test_a_complex_covariance_is_refused(lab):
    lab.cov["data"] = lab.cov.data.astype(complex)
    with pytest.raises(TypeError, match="noise_cov is complex"):
        lab.fit()
