"""Warnings point at the user's line, and follow MNE's logging."""

import inspect
import warnings

import mne
import numpy as np
import pytest

from mne_mpss import ConvergenceWarning, Penalties, make_mpss, solve


def _stop_early():
    y = np.random.default_rng(0).standard_normal((2, 40))
    solve(y, np.eye(2), 1, Penalties(1.0, coef_l2=1.0), max_iter=1)


def test_warnings_from_deep_in_a_fit_point_at_the_call(toy_info, toy_forward):
    data = 1e-6 * np.random.default_rng(0).standard_normal((4, 64, 20))
    data[:, 3:5] = 0
    epochs = mne.EpochsArray(data, toy_info)
    options = {"order": 1, "penalties": Penalties(1.0, coef_l2=1.0), "max_iter": 1}
    options["remove_artefacts"] = False
    with pytest.warns(Warning) as caught:
        line = inspect.currentframe().f_lineno + 1
        make_mpss(epochs, toy_forward, **options)
    assert {warning.category for warning in caught} == {RuntimeWarning, ConvergenceWarning}
    assert {(warning.filename, warning.lineno) for warning in caught} == {(__file__, line)}


def test_a_loop_over_subjects_is_warned_each_time():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(3):
            _stop_early()
    assert len(caught) == 3


def test_the_level_error_silences_warnings():
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
        warnings.simplefilter("always")
        _stop_early()
    assert caught == []


def test_users_can_filter_by_the_package_name():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", module="mne_mpss")
        _stop_early()
    assert caught == []


def test_a_log_file_gets_a_copy(tmp_path):
    mne.set_log_file(tmp_path / "log.txt")
    try:
        with pytest.warns(ConvergenceWarning):
            _stop_early()
    finally:
        mne.set_log_file(None)
    assert "could not be measured yet" in (tmp_path / "log.txt").read_text()
