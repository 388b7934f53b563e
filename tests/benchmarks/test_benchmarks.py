import importlib
import json
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS

from mne_mpss.simulation import resting_coef, simulate_network


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


@pytest.fixture(scope="module")
def pair(toy_forward):
    return simulate_network(toy_forward, resting_coef()[:2, :2], n_epochs=40, snr_db=10)


def test_the_granger_baseline_is_the_f_test_with_a_mean_for_each_sample(load):
    series = np.random.default_rng(0).standard_normal((30, 3, 8))
    series[:, 1, 2:] += 0.2 * series[:, 0, :-2] + np.arange(6)
    past = np.stack([series[:, :, 1:-1], series[:, :, :-2]], axis=2)
    design = np.c_[past.transpose(0, 3, 1, 2).reshape(-1, 6), np.tile(np.eye(6), (30, 1))]
    expected = OLS(series[:, 1, 2:].ravel(), design).fit().f_test(np.eye(2, 12)).pvalue
    assert load("baselines").granger_p_values(series, 2)[1, 0] == pytest.approx(expected)


def test_the_minimum_norm_map_is_that_of_mnes_single_trials(load, pair, toy_forward):
    baselines = load("baselines")
    inverse = mne.minimum_norm.make_inverse_operator(
        pair.epochs.info, toy_forward, pair.noise_cov, loose=0, fixed=True, depth=None
    )
    stcs = mne.minimum_norm.apply_inverse_epochs(pair.epochs, inverse, 1 / 9, "MNE")
    expected = np.sqrt(np.mean([stc.data**2 for stc in stcs], axis=(0, 2)))
    kernel = baselines.INVERSES["mne"][1](pair, toy_forward)
    assert_allclose(baselines.source_rms(kernel, pair.epochs), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["lcmv", "gamma-map"])
def test_adaptive_baselines_recover_two_dipoles(load, pair, toy_forward, name):
    baselines = load("baselines")
    kernel = baselines.INVERSES[name][1](pair, toy_forward)
    strength = baselines.source_rms(kernel, pair.epochs)
    assert load("scenes").score_map(pair, toy_forward, strength)["peak_mm"] < 1
    series = kernel[pair.patterns.indices[0]] @ pair.epochs.get_data()
    assert np.corrcoef(series.ravel(), pair.time_courses[:, 0].ravel())[0, 1] > 0.8


def test_results_are_kept_until_a_rerun_and_reach_the_tables(
    load, pair, toy_forward, tmp_path, monkeypatch
):
    accuracy = load("accuracy")
    monkeypatch.setattr(accuracy, "_draw", lambda scene, seed: (pair, toy_forward))
    common = ["--out", str(tmp_path), "--scenes", "rest-eeg", "--seeds", "0", "--methods"]
    accuracy.main([*common, "truth", "two-stage"])
    stored = tmp_path / "results" / "rest-eeg" / "truth-0.json"
    stored.write_text(json.dumps({"peak_mm": 123.0, "awroc": 1.0}))

    accuracy.main([*common, "truth"])
    assert "123.0" in (tmp_path / "peak_error.rst").read_text(encoding="utf-8")
    accuracy.main([*common, "truth", "--rerun"])
    assert (tmp_path / "peak_error.rst").read_text(encoding="utf-8").split()[-3] == "0.0"
    assert "100% found" in (tmp_path / "accuracy_links.rst").read_text(encoding="utf-8")
    assert (tmp_path / "accuracy.png").stat().st_size
