import csv
from dataclasses import replace

import numpy as np
import pytest
from mne.filter import filter_data
from scipy import stats

from mne_mpss.links._find import MAX_TESTED_NODES, find_links


def _links(series, order=2, moments=None, names=None, **options):
    n_nodes = series.data.shape[1]
    names = names or [f"node {index}" for index in range(n_nodes)]
    moments = np.ones(n_nodes) if moments is None else moments
    return find_links(series, order, names, moments, **{"alpha": 0.05, **options})


def _truth(coef):
    return coef.any(axis=2) & ~np.eye(len(coef), dtype=bool)


def _unlinked(coef):
    return coef * np.eye(len(coef))[..., np.newaxis]


@pytest.mark.parametrize("shape", [(160, 30), (1, 5000), (500, 10)])
@pytest.mark.parametrize("background", [True, False])
def test_finds_each_link_with_its_lag_sign_and_size(chain, make_series, shape, background):
    series = make_series(chain, 0, *shape)
    links = _links(series if background else replace(series, background=None))
    np.testing.assert_array_equal(links.significant, _truth(chain))
    assert (links.lag_ms[1, 0], links.sign[1, 0]) == (8, 1)
    assert (links.lag_ms[2, 1], links.sign[2, 1]) == (4, -1)
    np.testing.assert_allclose(links.coef, chain, atol=0.1)


def test_p_values_are_uniform_without_links(chain, make_series):
    pairs = ~np.eye(3, dtype=bool)
    p_values = [_links(make_series(_unlinked(chain), seed)).p_value[pairs] for seed in range(50)]
    assert stats.kstest(np.ravel(p_values), "uniform").pvalue > 0.01
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.085


def test_p_values_hold_under_more_leakage_than_the_model_allows(chain, make_series):
    p_values, apart = [], 1 - np.eye(3)
    for seed in range(30):
        series = make_series(_unlinked(chain), seed)
        mixing = np.eye(3) + 0.7 * apart * np.random.default_rng(seed).standard_normal((3, 3))
        leaky = replace(series, data=mixing @ series.data, background=None, leak_sd=0.15 * apart)
        links = _links(leaky)
        p_values += links.p_value[np.outer(links.tested, links.tested) & (apart > 0)].tolist()
    assert len(p_values) > 100 and np.mean(np.less(p_values, 0.05)) < 0.085


def test_screened_p_values_are_uniform_too(make_series):
    coef = np.eye(12)[..., np.newaxis] * [0.7, -0.3]
    links = _links(make_series(coef, 0, n_epochs=300, n_times=12))
    assert stats.kstest(links.p_value[~np.eye(12, dtype=bool)], "uniform").pvalue > 0.01


def test_lag_zero_correlation_is_no_link(chain, make_series):
    mixing = np.linalg.cholesky(0.7 + 0.3 * np.eye(3))
    assert not _links(make_series(_unlinked(chain), 0, 200, mixing=mixing)).significant.any()


def test_two_targets_of_a_noisy_driver_are_not_linked(chain, make_series):
    coef = _unlinked(chain)
    coef[1, 0, 0] = coef[2, 0, 1] = 0.8
    links = _links(make_series(coef, 0, 200, noise=1.0))
    np.testing.assert_array_equal(links.significant, _truth(coef))


def test_low_pass_makes_no_false_link(chain, make_series):
    series = make_series(chain, 0, 200, filtered=lambda rows: filter_data(rows, 250, None, 25))
    assert not np.any(_links(series, 5).significant & ~_truth(chain))


def test_evoked_response_offsets_and_epoch_order_change_nothing(chain, make_series):
    series, rng = make_series(chain, 0), np.random.default_rng(0)
    added = 9 * rng.standard_normal((3, 30)) + 50 * rng.standard_normal((80, 3, 1))
    changed = _links(replace(series, data=(series.data + added)[::-1]))
    np.testing.assert_allclose(changed.effect, _links(series).effect, atol=1e-8)


def test_moments_carry_units_and_polarity(chain, make_series):
    series = make_series(chain, 0)
    plain, scaled = _links(series), _links(series, moments=np.array([-2.0, 1, 1]))
    np.testing.assert_allclose(scaled.coef[1, 0], -plain.coef[1, 0] / 2)
    assert scaled.sign[1, 0] == -plain.sign[1, 0]
    np.testing.assert_array_equal(scaled.p_value, plain.p_value)


def test_artefacts_are_left_out(chain, make_series):
    series = make_series(_unlinked(chain), 0)
    spike = 40 * np.random.default_rng(0).standard_normal((3, 31))
    series.data[:3, 0] += spike[:, 1:]
    series.data[:3, 1] += spike[:, :-1]
    series.data[3:6] -= series.data[:3]  # keeps the artefacts out of the evoked mean
    assert not _links(series).significant.any()


def test_allowing_for_leakage_removes_its_false_link(chain, make_series):
    series = make_series(_unlinked(chain), 0, 600, noise=0.2)
    series.data[:, 1] += 0.2 * series.data[:, 2]
    assert _links(series).significant[1, 2]
    assert not _links(replace(series, leak_sd=0.1 * (1 - np.eye(3)))).significant.any()


def test_silent_node_is_marked_and_hides_no_link(chain, make_series):
    series = make_series(np.pad(chain, [(0, 1), (0, 1), (0, 0)]), 0, mixing=np.diag([1, 1, 1, 0]))
    links = _links(series)
    assert links.tested.tolist() == [True, True, True, False]
    np.testing.assert_array_equal(links.significant[:3, :3], _truth(chain))
    assert np.all(links.p_value[3] == 1) and "too weak to test" in str(links)


def test_noise_alone_warns(chain, make_series):
    with pytest.warns(RuntimeWarning, match="does not exceed the noise"):
        assert not _links(make_series(chain, 0, mixing=np.zeros((3, 3)))).significant.any()


def test_time_reversal_keeps_one_way_links_and_breaks_reciprocal_ones(chain, make_series):
    links = _links(make_series(chain, 0, 160), time_reversal=True)
    np.testing.assert_array_equal(links.significant, _truth(chain))
    coef = chain.copy()
    coef[0, 1, 1] = -0.25
    series = make_series(coef, 0, 160)
    assert _links(series).significant[[0, 1], [1, 0]].all()
    assert _links(series, time_reversal=True).significant[[0, 1], [1, 0]].sum() == 1


@pytest.mark.parametrize("shape", [(80, 30), (1, 2400)])
def test_bootstrap_spread_is_that_of_fresh_data(chain, make_series, shape):
    coef = chain[:2, :2]
    links = _links(make_series(coef, 0, *shape), n_bootstrap=40)
    fresh = [_links(make_series(coef, seed, *shape)).coef[1, 0, 1] for seed in range(1, 21)]
    low, high = links.coef_interval[1, 0, 1]
    assert 0.5 < (high - low) / (3.92 * np.std(fresh)) < 1.7
    assert 0 < links.effect_interval[1, 0, 0] < links.effect[1, 0] < links.effect_interval[1, 0, 1]


def test_tables_keep_names_as_text(chain, make_series, tmp_path):
    links = _links(make_series(chain, 0, 160), names=["=1+1", "<b>é</b>", "c"])
    frame = links.to_data_frame()
    assert frame.significant.tolist() == [True] * 2 + [False] * 4
    assert set(zip(frame.source[:2], frame.target[:2], strict=True)) == {
        ("=1+1", "<b>é</b>"),
        ("<b>é</b>", "c"),
    }
    assert "<b>" not in links._repr_html_() and "&lt;b&gt;" in links._repr_html_()
    assert len(str(links).splitlines()) == 4
    links.to_csv(tmp_path / "links.csv")
    with (tmp_path / "links.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["source"] for row in csv.DictReader(file)} == {"'=1+1", "<b>é</b>", "c"}
    with pytest.raises(FileExistsError):
        links.to_csv(tmp_path / "links.csv")


def test_refusals(chain, make_series):
    series = make_series(chain, 0)
    with pytest.raises(ValueError, match="alpha must be"):
        _links(series, alpha=5)
    with pytest.raises(ValueError, match="more or longer epochs"):
        _links(make_series(chain, 0, 3, 10))
    with pytest.raises(ValueError, match="bootstrap needs"):
        _links(make_series(chain, 0, 8, 60), n_bootstrap=10)
    with pytest.raises(ValueError, match="cannot tell these 3 nodes apart"):
        _links(replace(series, noise_gain=np.ones((3, 3))))
    with pytest.raises(ValueError, match=f"at most {MAX_TESTED_NODES} nodes"):
        _links(make_series(np.zeros((MAX_TESTED_NODES + 1,) * 2 + (1,)), 0))


def test_a_large_network_with_common_drivers_is_refitted_locally(make_series):
    coef = np.eye(10)[..., np.newaxis] * [0.7, -0.3]
    for driver in (0, 3, 6):
        coef[driver + 1, driver, 0] = coef[driver + 2, driver, 1] = 0.6
    coef[3, 1, 0] = -0.4
    links = _links(make_series(coef, 0, n_epochs=200))
    np.testing.assert_array_equal(links.significant, _truth(coef))


def test_effects_do_not_fade_with_more_data_when_the_noise_is_guessed(chain, make_series):
    few, many = (replace(make_series(chain, 0, n), background=None) for n in (200, 3000))
    assert _links(many).effect[1, 0] == pytest.approx(_links(few).effect[1, 0], rel=0.25)
