"""Comparing the links of two conditions."""

import numpy as np
import pytest

from mne_mpss.node_links._compare import compare_links
from mne_mpss.node_links._find import find_links
from mne_mpss.node_links._series import NodeSeries

LINKS = {(1, 0): (0.8, 0.02), (3, 2): (0.8, 0.03)}
EVENTS = {"task/left": 1, "task/right": 2, "rest": 3}


def _compare(first, second, conditions=("task", "rest"), block=1):
    codes = np.r_[1 + np.arange(len(first)) % 2, np.full(len(second), 3)]
    places = np.r_[np.arange(len(first)) / len(first), np.arange(len(second)) / len(second)]
    order = np.argsort(np.round(places * len(first), 6) // block, kind="stable")
    series = NodeSeries(np.vstack([first, second])[order], 250.0, codes[order], EVENTS)
    options = {"alpha": 0.05, "n_permutations": 99, "rng": 0}
    return compare_links(series, 5, list("abcd"), conditions, **options)


def test_finds_the_link_that_one_condition_lacks(rhythms, tmp_path):
    fewer = {(3, 2): LINKS[3, 2]}
    found = _compare(rhythms(4, LINKS, 0, seconds=120)[:30], rhythms(4, fewer, 0, seconds=120)[30:])
    assert np.argwhere(found.significant).tolist() == [[1, 0]]
    assert found.effect_a[1, 0] > 10 * found.effect_b[1, 0]
    assert found.effect_a[3, 2] == pytest.approx(found.effect_b[3, 2], rel=0.3)
    assert found.p_value[1, 0] == 0.01 and found.n_epochs == (30, 30)
    assert "effect in rest" in str(found) and "1 of 2 links differ" in str(found)
    assert found.to_data_frame().loc[0, ["source", "target"]].tolist() == ["a", "b"]
    found.to_csv(tmp_path / "differences.csv")
    assert len((tmp_path / "differences.csv").read_text().splitlines()) == 13


def test_blocks_are_exchanged_whole_and_too_few_get_no_p_value(rhythms):
    first = rhythms(4, LINKS, 0, seconds=120)[:30]
    second = rhythms(4, {(3, 2): LINKS[3, 2]}, 0, seconds=120)[30:]
    found = _compare(first, second, block=8)
    assert found.n_blocks == 8 and found.p_value[1, 0] == pytest.approx(2 / 70)
    with pytest.warns(RuntimeWarning, match="no p-values. The conditions came in 4 blocks"):
        few = _compare(first, second, block=15)
    assert np.isnan(few.p_adjusted).all() and "no test" in repr(few)
    np.testing.assert_allclose(few.effect_a, found.effect_a, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_louder_source_or_a_rarer_condition_is_no_difference(rhythms, seed):
    usual, louder = (
        rhythms(4, LINKS, seed, seconds=200, noise=0.8, gains=gains)
        for gains in (1, [1.5, 1, 1, 1])
    )
    assert not _compare(usual[:50], louder[50:]).significant.any()
    assert not _compare(usual[:85], usual[85:]).significant.any()


def test_what_is_tested_does_not_depend_on_the_conditions(rhythms):
    data = np.vstack([rhythms(4, LINKS, 0)[:20], rhythms(4, {}, 1, seconds=600)])
    series = NodeSeries(data, 250.0, codes=np.repeat([1, 3], [20, 300]), event_id=EVENTS)
    pooled, alone = (
        find_links(each, 5, list("abcd"), np.ones(4), alpha=0.05).significant
        for each in (series, series.pick_epochs(slice(20)))
    )
    assert (alone & ~pooled).any()
    options = {"alpha": 0.05, "n_permutations": 99, "rng": 0}
    with pytest.warns(RuntimeWarning, match="no p-values"):
        found = compare_links(series, 5, list("abcd"), ("task", "rest"), **options)
    np.testing.assert_array_equal(found.linked, pooled)


def test_tags_choose_the_epochs_and_bad_names_are_refused(rhythms):
    first, second = np.split(rhythms(4, LINKS, 0, seconds=100), [42])
    assert _compare(first, second, ("left", "right/task")).n_epochs == (21, 21)
    with pytest.raises(
        ValueError, match=r"no condition 'sleep'.*'task/left', 'task/right', 'rest'"
    ):
        _compare(first, second, ("task", "sleep"))
    with pytest.raises(ValueError, match="belong to both"):
        _compare(first, second, ("task", "left"))
    with pytest.raises(ValueError, match="needs 10 epochs"):
        _compare(first, second)
