"""The only test that reaches the internet. It downloads 1.6 GB into MNE's data folder."""

import os

import mne
import numpy as np
import pytest

from mne_mpss import datasets


@pytest.mark.skipif(
    not os.environ.get("MNE_MPSS_TEST_NETWORK"), reason="set MNE_MPSS_TEST_NETWORK=1"
)
def test_the_published_files_download_and_load(tmp_path):
    head = datasets.read_new_york_head(datasets.fetch_new_york_head(), subjects_dir=tmp_path)
    assert head["sol"]["data"].shape == (231, 3 * 2004)
    assert [space["np"] for space in head["src"]] == [37191, 37191]

    root = datasets.fetch_faces(1, 1)
    epochs, forward = datasets.load_faces(1, 1, path=root, max_eog=None, subjects_dir=tmp_path)
    assert 144 <= len(epochs) <= 150
    assert forward["sol"]["data"].shape == (306 + 70, 3 * 2052)
    noise_cov = mne.compute_covariance(epochs, tmax=0, rank="info", verbose="error")
    inverse = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, noise_cov, rank="info", verbose="error"
    )
    stc = mne.minimum_norm.apply_inverse(epochs.average().crop(0.08, 0.2), inverse)
    peak = forward["source_rr"][np.argmax(stc.data.max(axis=1))]
    assert peak[1] < np.median(forward["source_rr"][:, 1]), "the visual response is not posterior"
