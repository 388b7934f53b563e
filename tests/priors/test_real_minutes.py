"""Uncleaned minutes of real EEG give no impossible node, whatever their reference."""

import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, apply_mpss, make_forward

pytestmark = pytest.mark.filterwarnings("ignore:The focal prior reached its cap")


@pytest.fixture
def fit(real_data, template_cache):
    def run(name, change=lambda raw: raw):
        raw = mne.io.read_raw_edf(real_data / "real" / "eegmmidb" / f"{name}.edf", preload=True)
        mne.datasets.eegbci.standardize(raw)
        raw = change(raw.set_annotations(None).crop(0, 60).filter(1, None))
        epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
        quick = {"penalties": Penalties(0.1, coef_l2=1000.0), "tol": 0, "max_iter": 3}
        return epochs, apply_mpss(epochs, make_forward(raw.info), prior="focal", **quick)[1]

    return run


@pytest.mark.parametrize("name", ["S002R01", "S003R02", "S004R02", "S006R01"])
def test_no_node_is_impossible(fit, name):
    epochs, conn = fit(name)
    series, data = np.hstack(conn.time_courses), np.hstack(epochs.get_data())
    assert 0 < len(series) == len(set(conn.source_indices))
    assert series.std(axis=1).max() < 5e-6
    data -= data.mean(axis=0)
    forehead = data[[epochs.ch_names.index(each) for each in ("Fp1", "Fp2")]].mean(axis=0)
    assert (
        np.abs(np.corrcoef(mne.filter.filter_data(forehead, 160, 1, 8), series)[0, 1:]).max() < 0.85
    )
    fields = (data @ series.T) ** 2
    assert np.max(fields.max(axis=0) / fields.sum(axis=0)) < 0.6


def test_an_earlier_reference_changes_few_nodes(fit):
    plain, referenced = fit("S001R02")[1], fit("S001R02", lambda raw: raw.set_eeg_reference())[1]
    distances = cdist(plain.positions, referenced.positions)
    assert np.mean(np.r_[distances.min(axis=0), distances.min(axis=1)] < 0.01) > 0.75


def test_sorted_channels_get_a_warning(fit):
    with pytest.warns(RuntimeWarning, match="keep the order of the file"):
        fit("S001R02", lambda raw: raw.reorder_channels(sorted(raw.ch_names)))
