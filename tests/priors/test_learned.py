"""Nodes with no background: learned topographies, artefacts, responses and conditions."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, apply_mpss, read_lagged_connectivity
from mne_mpss.focal._activity import judge_responses
from mne_mpss.focal._separate import separate
from mne_mpss.metrics import score_links
from mne_mpss.simulation import simulate_network
from mne_mpss.stats._pieces import cut_pieces

# Three rhythms, of which the first drives the second after 48 ms, beyond the fit's lags.
NETWORK = np.zeros((3, 3, 12))
NETWORK[range(3), range(3), :2] = [(1.8, -0.88), (1.6, -0.85), (1.3, -0.85)]
NETWORK[1, 0, 11] = 0.1


def _fit(epochs, forward, **options):
    quick = {"penalties": Penalties(0.1, coef_l2=1000.0), "tol": 0, "max_iter": 3}
    return apply_mpss(epochs, forward, prior="focal", **quick | options)[1]


@pytest.fixture(scope="module")
def rest(toy_forward):
    return simulate_network(toy_forward, NETWORK, n_epochs=40, n_times=500, noise="brain", snr_db=0)


def _nearest(rest, conn):
    return cdist(rest.positions, conn.positions).argmin(axis=1)


@pytest.mark.parametrize("head", ["right", "wrong"])
def test_filtered_rest_gives_its_sources_and_its_link(rest, miscalibrated, head):
    forward = miscalibrated(0.1 if head == "wrong" else 0)
    epochs = rest.epochs.copy().filter(None, 40)
    conn = _fit(epochs, forward)
    links, nodes = conn.find_links(), _nearest(rest, conn)
    assert cdist(rest.positions, conn.positions).min(axis=1).max() < 0.02
    assert tuple(score_links(rest.links, rest.positions, links.significant, conn.positions)) == (
        1,
        0,
        0,
    )
    assert links.lag_ms[nodes[1], nodes[0]] == pytest.approx(48, abs=12)
    assert np.all(conn.goodness_of_fit[nodes] > (0.9 if head == "right" else 0.8))
    sensors = np.hstack(epochs.get_data()).T
    for true, node in enumerate(nodes):
        series = rest.time_courses[:, true].ravel(), conn.time_courses[:, node].ravel()
        best = sensors @ np.linalg.lstsq(sensors, series[0], rcond=1e-6)[0]
        assert abs(np.corrcoef(series)[0, 1]) > 0.85 * np.corrcoef(series[0], best)[0, 1]
        assert 0.3 < series[1].std() / series[0].std() < 3


def test_in_a_wrong_head_a_covariance_costs_no_faint_source(toy_forward, miscalibrated):
    drive = np.diag([0.02, 1, 1])
    coef = NETWORK.copy()
    coef[1, 0] *= 7
    sim = simulate_network(
        toy_forward, coef, innovation_cov=drive, n_epochs=60, n_times=500, noise="brain", snr_db=0
    )
    conn = _fit(sim.epochs, miscalibrated(0.15), noise_cov=sim.noise_cov)
    found = score_links(sim.links, sim.positions, conn.find_links().significant, conn.positions)
    assert tuple(found) == (1, 0, 0)


def test_in_a_wrong_head_a_source_that_the_background_holds_is_no_node(rest, miscalibrated):
    data, series = rest.epochs.get_data(), rest.time_courses
    fields = np.linalg.lstsq(np.hstack(series).T, np.hstack(data).T)[0].T
    quiet = mne.EpochsArray((data - fields[:, :2] @ series[:, :2])[20:], rest.epochs.info)
    conn = _fit(rest.epochs[:20], miscalibrated(0.15), background=quiet)
    assert sorted(cdist(conn.positions, rest.positions).argmin(axis=1)) == [0, 1]


def test_eyes_and_a_bad_electrode_stay_out_of_the_result(rest, toy_forward):
    rng, epochs = np.random.default_rng(0), rest.epochs.copy()
    places = np.array([channel["loc"][:3] for channel in epochs.info["chs"]])
    offsets = [places - [side, 0.08, -0.01] for side in (-0.03, 0.03)]
    eyes = sum(each[:, 2] / np.linalg.norm(each, axis=1) ** 3 for each in offsets)
    blinks = lfilter([1], [1, -1.9, 0.905], rng.random((40, 500)) < 0.002)
    fields = np.c_[eyes / np.abs(eyes).max(), np.arange(64) == 20]
    series = np.stack(
        [blinks / blinks.std(), np.roll(blinks / blinks.std(), 5, 1) + rng.normal(size=(40, 500))],
        1,
    )
    spoilt = mne.EpochsArray(
        epochs.get_data() + 4 * epochs.get_data().std() * fields @ series, epochs.info
    )
    conn = _fit(spoilt, toy_forward)
    assert conn.n_left_out >= 1  # the eyes; the electrode lags, and so is down-weighted before
    found = score_links(rest.links, rest.positions, conn.find_links().significant, conn.positions)
    assert tuple(found) == (1, 0, 0)
    for artefact in series.transpose(1, 0, 2):
        courses = conn.time_courses.transpose(1, 0, 2).reshape(len(conn.names), -1)
        assert np.abs(np.corrcoef(artefact.ravel(), courses)[0, 1:]).max() < 0.15


def test_only_the_responding_node_has_a_response_though_two_conditions_cancel(
    rest, toy_forward, tmp_path
):
    data, codes = rest.epochs.get_data(), 1 + np.arange(40) % 2
    source = rest.time_courses[:, 2].ravel()
    field = np.hstack(data) @ source / (source @ source)
    data += np.multiply.outer(
        2 * codes - 3, np.outer(field, 2 * source.std() * np.hanning(500) ** 40)
    )
    events = np.c_[500 * np.arange(40), 0 * codes, codes]
    conn = _fit(
        mne.EpochsArray(data, rest.epochs.info, events, event_id={"a": 1, "b": 2}), toy_forward
    )
    assert np.flatnonzero(conn.has_response).tolist() == [_nearest(rest, conn)[2]]
    conn.save(tmp_path / "two-conn.h5")
    read = read_lagged_connectivity(tmp_path / "two-conn.h5")
    assert read.event_id == {"a": 1, "b": 2}
    np.testing.assert_array_equal(read.has_response, conn.has_response)
    assert len(read.pick_condition("a").time_courses) == 20
    differences = read.compare_links("a", "b", n_permutations=39)
    assert differences.linked.sum() == 1 and not differences.significant.any()


def test_noise_and_mains_have_a_response_in_one_data_set_of_twenty():
    rng, alarms = np.random.default_rng(0), 0
    gain = rng.standard_normal((6, 30))
    hum = np.outer(gain[:, 0], np.sin(2 * np.pi * 50 * np.arange(80) / 160))
    for _ in range(300):
        data = lfilter([1], [1, -0.8], rng.standard_t(4, (20, 6, 80))) + hum
        found = judge_responses(data, 160, None, gain, np.eye(6)[:2])
        alarms += found.anywhere or found.of_nodes.any()
    assert 0.02 < alarms / 300 < 0.085


@pytest.mark.parametrize("differ_in", ["spectrum", "level"])
def test_the_separation_undoes_a_known_mixing(differ_in):
    rng = np.random.default_rng(0)
    sources, mixing = rng.standard_normal((200, 4, 200)), rng.standard_normal((4, 4))
    if differ_in == "level":
        sources *= rng.lognormal(0, 0.6, (200, 4, 1))
    else:
        sources = np.stack(
            [lfilter([1], [1, a], sources[:, k]) for k, a in enumerate((-0.8, -0.3, 0.2, 0.7))], 1
        )
    undone = np.abs(separate(cut_pieces(mixing @ sources, 100), (0, 50)) @ mixing)
    assert sorted(undone.argmax(axis=1)) == [0, 1, 2, 3]
    assert np.all(np.sort(undone)[:, -2] < 0.06 * undone.max(axis=1))
