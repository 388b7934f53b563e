"""Nodes and links are stable if each half of the recording has them."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, apply_mpss, read_lagged_connectivity, viz
from mne_mpss.simulation import simulate_network

PAIRS = np.zeros((4, 4, 6))
PAIRS[range(4), range(4), :2] = [(1.8, -0.88), (1.6, -0.85), (1.3, -0.85), (1.7, -0.85)]
PAIRS[1, 0, 5], PAIRS[3, 2, 4] = 0.1, 0.3


def _fit(inst, forward, **options):
    quick = {"penalties": Penalties(0.1, coef_l2=1000.0), "tol": 0, "max_iter": 3}
    return apply_mpss(inst, forward, **{"prior": "focal"} | quick | options)[1]


@pytest.fixture(scope="module")
def rest(toy_forward):
    return simulate_network(toy_forward, PAIRS, n_epochs=48, n_times=500, noise="brain", snr_db=5)


@pytest.fixture(scope="module")
def fading(rest):
    """The second pair is there in the first half only."""
    data, series = rest.epochs.get_data(), rest.time_courses
    fields = np.linalg.lstsq(np.hstack(series).T, np.hstack(data).T)[0].T
    data[24:] -= fields[:, 2:] @ series[24:, 2:]
    return mne.EpochsArray(data, rest.epochs.info)


@pytest.mark.parametrize("kind", ["epochs", "raw", "one epoch"])
def test_what_one_half_lacks_is_not_stable(rest, fading, toy_forward, kind):
    joined = np.hstack(fading.get_data())
    inst = {
        "epochs": fading,
        "raw": mne.io.RawArray(joined, fading.info),
        "one epoch": mne.EpochsArray(joined[np.newaxis], fading.info),
    }[kind]
    conn = _fit(inst, toy_forward)
    nodes, links = cdist(rest.positions, conn.positions).argmin(axis=1), conn.find_links()
    assert_array_equal(conn.stability[nodes], [1, 1, 0.5, 0.5])
    assert links.significant[nodes[[1, 3]], nodes[[0, 2]]].all()
    assert np.argwhere(links.stable).tolist() == [nodes[[1, 0]].tolist()]


def test_tables_arrows_and_files_set_unstable_links_apart(fading, toy_forward, tmp_path):
    _fit(fading, toy_forward).save(tmp_path / "a-conn.h5")
    conn = read_lagged_connectivity(tmp_path / "a-conn.h5")
    links = conn.find_links()
    assert links.to_data_frame().stable.tolist()[:2] == [True, False]
    assert ", 1 stable" in str(links) and "connectome" not in str(links)
    legend = viz.plot_flat(conn, links=links, show=False).axes[-1]
    assert any("Pale arrows" in text.get_text() for text in legend.texts)
    links.stable[:] = False
    assert "make_connectome" in str(links)


def test_each_condition_is_split_by_itself(rest, fading, toy_forward):
    events = np.c_[500 * np.arange(48), np.zeros(48, int), np.repeat([1, 2], 24)]
    blocks = mne.EpochsArray(fading.get_data(), fading.info, events, event_id={"a": 1, "b": 2})
    conn = _fit(blocks, toy_forward)
    assert (conn.stability[cdist(rest.positions, conn.positions).argmin(axis=1)] == 1).all()
    counts = [conn.pick_condition(name).find_links().stable.sum() for name in "ab"]
    assert counts == [2, 1]


def test_labels_have_stable_links_and_no_stability_of_their_own(rest, toy_forward):
    conn = _fit(rest.epochs, toy_forward, prior=rest.labels_on(toy_forward))
    assert np.isnan(conn.stability).all()
    assert conn.find_links().stable[[1, 3], [0, 2]].all()


def test_halves_too_short_to_test_leave_it_unknown(toy_forward):
    coef = np.array([[[0.8, 0], [0, 0]], [[0, 0.9], [0.3, 0]]])
    sim = simulate_network(toy_forward, coef, n_epochs=14, n_times=125, snr_db=20)
    links = _fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov).find_links(alpha=0.1)
    assert links.significant.any() and links.stable is None
    assert "stability unknown" in str(links) and "stable" not in links.to_data_frame()


def _with(rest, fields, series):
    data = rest.epochs.get_data()
    added = (fields @ series).reshape(64, len(data), -1).swapaxes(0, 1)
    return mne.EpochsArray(data + data.std() * added, rest.epochs.info)


def test_a_heartbeat_and_muscle_are_named_and_make_no_node_or_link(rest, toy_forward):
    rng, beats = np.random.default_rng(0), np.zeros(24000)
    beats[np.cumsum(rng.normal(200, 10, 115)).astype(int)] = 1
    waves = [np.convolve(np.roll(beats, lag), np.hanning(9), "same") for lag in (0, 6)]
    fields = np.c_[rng.standard_normal((64, 2)), np.zeros(64)]
    fields[[14, 15, 6], 2] = 3, -3, 2
    muscle = lfilter([1, -0.9], [1], rng.standard_normal(24000))
    conn = _fit(_with(rest, fields, np.array([*waves, muscle])), toy_forward)
    assert conn.find_links().significant.sum() == 2
    assert np.abs(np.corrcoef([*waves, muscle], np.hstack(conn.time_courses))[:3, 3:]).max() < 0.1
    titles = [text.get_text() for text in viz.plot_components(conn, show=False).axes[0].texts]
    assert {"left out: heart", "left out: muscle"} <= set(titles)


def test_periodic_discharges_of_the_cortex_stay(rest, toy_forward):
    gain = mne.convert_forward_solution(toy_forward, force_fixed=True)["sol"]["data"]
    spikes = np.convolve(np.arange(24000) % 211 == 0, np.hanning(9), "same")
    conn = _fit(_with(rest, 30 * gain[:, [100]] / gain[:, 100].std(), spikes[None]), toy_forward)
    likeness = np.corrcoef(spikes, np.hstack(conn.time_courses))[0, 1:]
    assert np.abs(likeness).max() > 0.9


def test_scalp_maps_are_the_fields_of_the_sources(rest, toy_forward):
    conn = _fit(rest.epochs, toy_forward)
    places = [channel["loc"][:3] for channel in rest.epochs.info["chs"]]
    data = np.hstack(rest.epochs.get_data())[
        cdist(conn._nodes.maps.positions, places).argmin(axis=1)
    ]
    fields = np.linalg.lstsq(np.hstack(rest.time_courses).T, (data - data.mean(axis=0)).T)[0]
    shown = conn._nodes.maps.fields[cdist(rest.positions, conn.positions).argmin(axis=1)]
    assert np.abs(np.diag(np.corrcoef(fields, shown), 4)).min() > 0.97
