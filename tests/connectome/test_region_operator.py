"""A region operator is made once, and reads the regions out of any recording."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mpss.connectome._regions import RegionOperator, read_regions
from mne_mpss.connectome._signals import covariance
from mne_mpss.head._cortex import read_cortex
from mne_mpss.prepare._prepare import prepare
from mne_mpss.priors._variances import Dictionary


@pytest.fixture(scope="module")
def operator(linked_epochs, toy_forward, regions):
    recording, whitening = prepare(linked_epochs, toy_forward, None, for_nodes=True)
    size = recording.data.std()
    return RegionOperator(
        regions=read_regions(read_cortex(toy_forward), regions[0], None),
        dictionary=Dictionary.of(recording.fields),
        cov=covariance(recording.data / size),
        size=size,
        ch_names=whitening.ch_names,
        whitener=whitening.matrix,
    )


def test_its_own_recording_comes_out_at_unit_variance(operator, linked_epochs):
    series = operator.apply(linked_epochs, operator.sbl_filters)
    assert_allclose(np.mean(series**2, axis=(0, 3)), np.ones((16, 2)), rtol=0.02)


def test_a_raw_epochs_and_an_evoked_are_read_alike(operator, simulate):
    epochs, filters = simulate(seed=1, n_epochs=3), operator.minimum_norm_filters
    series = operator.apply(epochs, filters)
    close = {"atol": 1e-9 * np.abs(series).max()}
    assert_allclose(operator.apply(epochs.average(), filters), series.mean(axis=0), **close)
    raw = mne.io.RawArray(epochs.get_data()[0], epochs.info).reorder_channels(epochs.ch_names[::-1])
    assert_allclose(operator.apply(raw, filters), series[0], **close)
    raw.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match="lack or mark as bad: 'Cz'"):
        operator.apply(raw, filters)
