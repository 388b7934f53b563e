"""A model applied to other data gives the twin's result, or says what differs."""

import mne
import numpy as np
import pytest


@pytest.fixture
def model(eeg):
    return eeg.fit(tmin=0, tmax=0.08)


def estimate(model, epochs):
    return model.apply(epochs, average=True).data


def test_reference_names_and_length_do_not_matter(eeg, model, same):
    expected = estimate(model, eeg.epochs.apply_baseline())
    for epochs in (
        eeg.epochs.copy().set_eeg_reference(["Cz"]).rename_channels(str.upper),
        eeg.epochs.copy().set_eeg_reference(projection=True).apply_proj().crop(-0.024),
        eeg.epochs.copy().reorder_channels(eeg.epochs.ch_names[::-1]).average(),
    ):
        same(estimate(model, epochs), expected)


def test_channels_that_the_model_left_out_may_be_anything(eeg, same):
    clean = eeg.epochs.copy()
    eeg.epochs.info["bads"] = ["Oz"]
    model = eeg.fit()
    same(estimate(model, clean), estimate(model, clean.copy().drop_channels(["Oz"])))


def test_projectors(eeg, model, same):
    projs = mne.compute_proj_epochs(eeg.epochs, n_eeg=1)
    projected = eeg.epochs.copy().add_proj(projs)
    with pytest.raises(ValueError, match=r"projector .*add_proj"):
        model.apply(projected)
    model = eeg.but(epochs=projected).fit()
    same(estimate(model, eeg.epochs), estimate(model, projected.apply_proj()))


def test_what_cannot_be_matched_is_refused(eeg, model):
    bad, flat, broken = (eeg.epochs.copy() for _ in range(3))
    bad.info["bads"] = ["Oz"]
    flat.set_eeg_reference("average").get_data(copy=False)[:, 0] = 0
    broken.get_data(copy=False)[0, 0, 20] = np.nan
    for epochs, message in [
        (bad, "marked bad in these data: 'Oz'"),
        (eeg.epochs.copy().drop_channels(["Oz"]), "missing from these data: 'Oz'"),
        (flat, "flat in these data: 'Fp1'"),
        (broken, "non-finite"),
        (eeg.epochs.copy().resample(125), r"resample\(250\)"),
        (eeg.epochs.copy().crop(0.02), "do not cover the fitted window"),
        (mne.preprocessing.compute_current_source_density(eeg.epochs), "CSD"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.apply(epochs)


def test_other_cleaning_or_units_are_refused(eeg, model):
    with pytest.raises(ValueError, match="units"):
        model.apply(eeg.epochs.copy().apply_function(lambda x: 1e6 * x))
    eeg.epochs.info["bads"] = ["Oz"]
    with pytest.raises(ValueError, match="rank 30 where the model's had 31"):
        model.apply(eeg.epochs.interpolate_bads(origin=(0, 0, 0.04)))


def test_offsets(eeg, model, same):
    expected = estimate(model, eeg.epochs.apply_baseline())
    eeg.epochs.get_data(copy=False)[:] += 1e-3 * np.cos(np.arange(32) ** 2)[:, np.newaxis]
    same(estimate(model, eeg.epochs), expected)
    recording, whitening = eeg.prepare()
    same(whitening.apply(eeg.epochs)[0], recording.data)


def test_another_head_position_is_refused(lab):
    model = lab.fit()
    lab.epochs.info["dev_head_t"]["trans"][0, 3] += 0.02
    with pytest.raises(ValueError, match=r"head position .* 20 mm"):
        model.apply(lab.epochs)
