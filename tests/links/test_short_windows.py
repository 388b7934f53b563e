import csv
from dataclasses import replace

import numpy as np
import pytest
from mne.filter import filter_data

from mne_mpss.node_links._find import MAX_TESTED_NODES, find_links


def _links(series, order=2, moments=None, names=None, **options):
    n_nodes = series.data.shape[1]
    names = names or [f"node {index}" for index in range(n_nodes)]
    moments = np.ones(n_nodes) if moments is None else moments
    return find_links(series, order, names, moments, **{"alpha": 0.05, **options})


def _truth(coef):
    return coef.any(axis=2) & ~np.eye(len(coef), dtype=bool)


def _unlinked(coef):
    return coef * np.eye(len(coef))[..., np.newaxis]


@pytest.mark.parametrize("shape", [(160, 30), (200, 18), (1, 5000), (500, 10)])
def test_finds_each_link_with_its_lag_and_sign(chain, make_series, shape):
    links = _links(make_series(chain, 0, *shape))
    np.testing.assert_array_equal(links.significant, _truth(chain))
    assert links.sign[[1, 2], [0, 1]].tolist() == [1, -1]
    # Noise and prewhitening spread a coefficient over the next lag.
    assert links.lag_ms[1, 0] in (8, 12) and links.lag_ms[2, 1] in (4, 8)


def test_without_noise_the_coefficients_are_the_true_ones(chain, make_series):
    links = _links(make_series(chain, 0, 160, noise=0))
    np.testing.assert_allclose(links.coef, chain, atol=0.1)


@pytest.mark.parametrize("shape", [(80, 30), (200, 18), (300, 8)])
def test_p_values_are_not_too_small_without_links(chain, make_series, shape):
    pairs, coef = ~np.eye(3, dtype=bool), _unlinked(chain)
    p_values = [_links(make_series(coef, seed, *shape)).p_value[pairs] for seed in range(50)]
    assert 0.02 < np.mean(np.less(p_values, 0.05)) < 0.085


def test_p_values_hold_under_strong_leakage(chain, make_series):
    p_values, apart = [], 1 - np.eye(3)
    for seed in range(30):
        series = make_series(_unlinked(chain), seed)
        mixing = np.eye(3) + 0.7 * apart * np.random.default_rng(seed).standard_normal((3, 3))
        leaky = replace(series, data=mixing @ series.data)
        links = _links(leaky)
        p_values += links.p_value[np.outer(links.tested, links.tested) & (apart > 0)].tolist()
    assert len(p_values) > 100 and np.mean(np.less(p_values, 0.05)) < 0.085


def test_p_values_are_not_too_small_among_many_nodes(make_series):
    coef = np.eye(12)[..., np.newaxis] * [0.7, -0.3]
    links = _links(make_series(coef, 0, n_epochs=300, n_times=12))
    assert np.mean(links.p_value[~np.eye(12, dtype=bool)] < 0.05) < 0.085


def test_lag_zero_correlation_is_no_link(chain, make_series):
    mixing = np.linalg.cholesky(0.7 + 0.3 * np.eye(3))
    assert not _links(make_series(_unlinked(chain), 0, 200, mixing=mixing)).significant.any()


def test_two_targets_of_a_noisy_driver_are_not_linked(chain, make_series):
    coef = _unlinked(chain)
    coef[1, 0, 0] = coef[2, 0, 1] = 0.8
    links = _links(make_series(coef, 0, 200, noise=1.0))
    np.testing.assert_array_equal(links.significant, _truth(coef))


def test_low_pass_makes_no_link_against_the_flow(chain, make_series):
    series = make_series(chain, 0, 200, filtered=lambda rows: filter_data(rows, 250, None, 25))
    significant = _links(series, 5).significant
    assert significant[1, 0] and not np.triu(significant).any()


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


def test_artefacts_make_no_link_and_hide_none(chain, make_series):
    series = make_series(chain, 0, 160)
    spikes = 40 * np.random.default_rng(0).standard_normal((6, 1, 30))
    series.data[:6] += spikes * [[1], [0.6], [-0.3]]
    np.testing.assert_array_equal(_links(series).significant, _truth(chain))


def test_leakage_makes_no_false_link(chain, make_series):
    series = make_series(_unlinked(chain), 0, 600, noise=0.2)
    series.data[:, 1] += 0.2 * series.data[:, 2]
    assert not _links(series).significant.any()


def test_a_node_of_noise_alone_hides_no_link(chain, make_series):
    coef = np.pad(chain, [(0, 1), (0, 1), (0, 0)])
    series = make_series(coef, 0, mixing=np.diag([1, 1, 1, 0]))
    np.testing.assert_array_equal(_links(series).significant, _truth(coef))


def test_nodes_that_do_not_vary_are_not_tested(chain, make_series):
    series = make_series(chain, 0)
    series.data[:, 2] = series.data[0, 2]
    links = _links(series)
    assert links.tested.tolist() == [True, True, False] and links.significant[1, 0]
    assert np.all(links.p_value[2] == 1) and "1 of the nodes not tested" in str(links)
    series.data[:, 1] = 0
    with pytest.warns(RuntimeWarning, match="do not vary between epochs: node 1, node 2"):
        assert not _links(series).tested.any()


def test_time_reversal_keeps_one_way_links_and_breaks_reciprocal_ones(chain, make_series):
    links = _links(make_series(chain, 0, 160), time_reversal=True)
    np.testing.assert_array_equal(links.significant, _truth(chain))
    coef = np.zeros((2, 2, 3))
    coef[..., 0], coef[..., 2] = 0.4 * np.eye(2), [[0, -0.4], [0.4, 0]]
    series = make_series(coef, 0, 160)
    assert _links(series).significant[[0, 1], [1, 0]].all()
    assert _links(series, time_reversal=True).significant[[0, 1], [1, 0]].sum() == 1


@pytest.mark.parametrize("shape", [(80, 30), (1, 2400)])
def test_bootstrap_spread_is_that_of_fresh_data(chain, make_series, shape):
    coef = chain[:2, :2]
    links = _links(make_series(coef, 0, *shape, noise=0), n_bootstrap=40)
    fresh = [
        _links(make_series(coef, seed, *shape, noise=0)).coef[1, 0, 1] for seed in range(1, 21)
    ]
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
    with pytest.raises(ValueError, match=r"as 9 epochs.*give 7\. Use more"):
        _links(make_series(chain, 0, 8))
    with pytest.raises(ValueError, match="bootstrap needs"):
        _links(make_series(chain, 0, 9, 60), n_bootstrap=10)
    with pytest.raises(ValueError, match="cannot tell these 3 nodes apart"):
        _links(replace(series, data=series.data[:, [0, 1, 1]]))
    with pytest.raises(ValueError, match=f"at most {MAX_TESTED_NODES} nodes"):
        _links(make_series(np.zeros((MAX_TESTED_NODES + 1,) * 2 + (1,)), 0))


def test_a_large_network_with_common_drivers(make_series):
    coef = np.eye(10)[..., np.newaxis] * [0.7, -0.3]
    for driver in (0, 3, 6):
        coef[driver + 1, driver, 0] = coef[driver + 2, driver, 1] = 0.6
    coef[3, 1, 0] = -0.4
    links = _links(make_series(coef, 0, n_epochs=200))
    np.testing.assert_array_equal(links.significant, _truth(coef))
