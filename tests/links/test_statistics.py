"""P-values are p-values, and whatever else is held against a link is given as a reason."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import fdrcorrection

from mne_mpss import find_links
from mne_mpss.node_links._directed import _reversal_p
from mne_mpss.stats._granger import Granger, window_moment

DRIVER = {(1, 0): (1.0, 0.012), (2, 0): (1.0, 0.036)}


def test_p_values_ignore_the_options_and_q_values_correct_them_once(rhythms):
    data, apart = rhythms(4, DRIVER, 0, noise=0.6, leak=0.1), ~np.eye(4, dtype=bool)
    links = find_links(data, 250)
    for options in ({"alpha": 0.3}, {"alpha": 1e-4}, {"min_effect": 9}, {"time_reversal": True}):
        assert_array_equal(find_links(data, 250, **options).p_value, links.p_value)
    assert_allclose(links.q_value[apart], fdrcorrection(links.p_value[apart])[1])
    assert_array_equal(links.significant, (links.q_value < 0.05) & (links.reason == ""))


@pytest.mark.parametrize("leak", [0.1, 0.5])
def test_p_values_are_calibrated_under_leakage(rhythms, leak):
    found = [find_links(rhythms(5, {}, seed, leak=leak), 250) for seed in range(30)]
    p_values = np.array([links.p_value[~np.eye(5, dtype=bool)] for links in found])
    assert 0.02 < np.mean(p_values < 0.05) < 0.085
    assert sum((links.q_value < 0.05).any() for links in found) <= 4  # of 1.5 expected


def test_p_values_are_near_those_of_reversing_pieces_and_fitting_again():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((60, 2, 101))
    values = np.array([[1, 0.4], [0.3, 1]]) @ (noise[..., 1:] + [[0.7], [-0.4]] * noise[..., :-1])
    values += 0.5 * rng.standard_normal(values.shape)

    def fit(backwards):
        mixed = np.where(np.reshape(backwards, (-1, 1, 1)), values[..., ::-1], values)
        return Granger.fit(window_moment(mixed, 3), 2)

    null = np.array([fit(rng.random(60) < 0.5).effect for _ in range(1000)])
    exact = np.mean(null >= fit(False).effect, axis=0)
    found = _reversal_p(values, fit(False), fit(True))[0]
    assert_allclose(found[[0, 1], [1, 0]], exact[[0, 1], [1, 0]], atol=0.06)


@pytest.mark.parametrize(
    ("truth", "scene", "options", "pair", "reason"),
    [
        (DRIVER, {"noise": 0.6, "seconds": 240}, {}, (2, 1), "indirect or leaked"),
        (DRIVER, {}, {"min_effect": 9}, (1, 0), "below min_effect"),
        (DRIVER, {"band": (8, 14), "seconds": 240}, {}, (2, 0), "narrow band"),
    ],
)
def test_a_veto_is_a_reason_beside_an_untouched_p_value(
    rhythms, tmp_path, truth, scene, options, pair, reason
):
    links = find_links(rhythms(3, truth, 0, **scene), 250, **options)
    assert links.p_value[pair] < 0.05 and not links.significant[pair]
    assert links.reason[pair] == reason
    links.to_csv(tmp_path / "links.csv")
    with (tmp_path / "links.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {(int(row["target"]), int(row["source"])): row for row in csv.DictReader(file)}
    assert rows[pair]["reason"] == reason
