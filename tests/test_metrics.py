import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score, roc_auc_score

from mne_mpss.metrics import aroc, awroc, peak_error, rrse, rse, score_links


def along_x(*millimetres):
    return np.outer(millimetres, [1e-3, 0, 0])


def random_map(seed, n_sources=300):
    rng = np.random.default_rng(seed)
    positions = rng.standard_normal((n_sources, 3))
    active = np.linalg.norm(positions - positions[0], axis=1).argsort().argsort() < 20
    return active, rng.random(n_sources), positions


def test_rse_is_the_unexplained_variance_of_each_series():
    truth, error = np.random.default_rng(0).standard_normal((2, 3, 50))
    estimate = truth + 0.3 * error
    explained = r2_score(truth.T, estimate.T, multioutput="raw_values")
    assert_allclose(rse(truth, estimate), 100 * (1 - explained))


def test_rrse_ignores_scale_but_not_sign():
    truth = np.array([[1.0, -4.0], [2.0, 0.0]])
    assert rrse(truth, 1e-9 * truth) == pytest.approx(0)
    assert rrse(truth, -truth) == pytest.approx(2)
    assert rrse(truth, 0 * truth) == 1
    assert rrse(truth, [[0, -8], [0, 0]]) == pytest.approx(np.sqrt(5 / 21))


def test_rrse_of_the_mean_forgives_errors_that_cancel():
    truth, error = np.random.default_rng(0).standard_normal((2, 2, 4, 10))
    estimate = truth + np.stack([error[0], -error[0]])
    assert rrse(truth, estimate, average=True) == pytest.approx(0)
    assert rrse(truth, estimate) > 0.3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_roc_areas_equal_scikit_learn_also_with_ties(seed, decimals):
    active, strength, positions = random_map(seed)
    strength = (strength + 0.3 * active).round(decimals)
    assert aroc(active, strength) == pytest.approx(roc_auc_score(active, strength), abs=1e-12)
    distances = np.linalg.norm(positions[:, None] - positions[active], axis=2).min(axis=1)
    weights = np.where(active, 1, np.log10(1 + 9 * distances / distances.max()))
    expected = roc_auc_score(active, strength, sample_weight=weights)
    assert awroc(active, strength, positions) == pytest.approx(expected, abs=1e-12)


def test_awroc_averages_one_half_on_random_maps():
    scores = [awroc(*random_map(seed)) for seed in range(500)]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.01)


def test_awroc_forgives_a_near_miss_more_than_a_far_one():
    active, positions = [True, False, False], along_x(0, 5, 100)
    assert awroc(active, [1, 2, 0], positions) > 0.5 > awroc(active, [1, 0, 2], positions)


def test_peaks_are_the_strongest_sources_that_lie_apart():
    positions, truth = along_x(0, 10, 50, 100), along_x(2, 96)
    assert peak_error(truth, [9, 8, 1, 2], positions) == pytest.approx(3e-3)
    assert peak_error(truth, [9, 8, 3, 2], positions) == pytest.approx(24e-3)
    assert peak_error(truth, [9, 8, 1, 2], positions, min_distance=0) == pytest.approx(44e-3)


def test_silent_sources_are_no_peaks():
    positions, truth = along_x(0, 10, 100), along_x(0, 100)
    assert peak_error(truth, [1, 1, 0], positions) == pytest.approx(50e-3)
    assert peak_error(truth, [0, 0, 0], positions) == np.inf


@pytest.mark.parametrize(
    ("reported", "expected"),
    [
        ([], (0, 1, 0)),
        ([(0, 1)], (1, 0, 0)),
        ([(1, 0)], (0, 1, 1)),  # reversed
        ([(0, 1), (0, 2)], (1, 0, 1)),  # twice
        ([(1, 2)], (0, 1, 1)),  # within one source
        ([(3, 1)], (0, 1, 1)),  # to a node too far from any source
        ([(0, 0)], (0, 1, 0)),
    ],
)
def test_links_are_matched_by_position_and_direction(reported, expected):
    links = np.zeros((4, 4), bool)
    for target, source in reported:
        links[target, source] = True
    truth = [[1, 0], [1, 1]]
    assert score_links(truth, along_x(0, 100), links, along_x(90, 5, -20, 126)) == expected


def test_no_nodes_miss_every_link():
    score = score_links([[0, 1], [1, 0]], along_x(0, 100), np.zeros((0, 0)), np.zeros((0, 3)))
    assert (score.found, score.missed, score.false) == (0, 2, 0)


@pytest.mark.parametrize(
    ("score", "arguments", "message"),
    [
        (rse, ([1, 2], [1, 2, 3]), "one shape"),
        (rse, ([1, 1], [1, 2]), "constant"),
        (rrse, ([0, 0], [1, 2]), "all zeros"),
        (rrse, ([1, 2], [1, np.nan]), "estimate must be finite"),
        (aroc, ([0, 0], [1, 2]), "both active and inactive"),
        (aroc, ([0.3, 0.7], [1, 0]), "only True and False"),
        (awroc, ([0, 1], [1, 2], along_x(0)), r"shape \(2, 3\)"),
        (peak_error, (along_x(0), [-1], along_x(0)), "not negative"),
        (score_links, ([[0]], along_x(0), [[0]], along_x(0, 1)), "match its positions"),
    ],
)
def test_bad_input_is_refused(score, arguments, message):
    with pytest.raises(ValueError, match=message):
        score(*arguments)
