import mne
import numpy as np
import pytest
from scipy import signal
from scipy.spatial.distance import cdist

from mne_mpss import apply_mpss
from mne_mpss.focal._patches import unit_columns
from mne_mpss.head._cortex import read_cortex
from mne_mpss.metrics import score_links
from mne_mpss.simulation import simulate_network

CHAIN = np.zeros((3, 3, 2))
CHAIN[range(3), range(3)] = [(0.9, -0.5), (0.5, -0.2), (1.1, -0.6)]
CHAIN[1, 0, 1], CHAIN[2, 1, 0] = 0.5, -0.4


def _fit(epochs, forward, **options):
    return apply_mpss(epochs, forward, **{"prior": "focal", "order": 2, **options})[1]


def _noise(info, rng, shape=(60, 30)):
    return mne.EpochsArray(1e-6 * rng.standard_normal((shape[0], 64, shape[1])), info)


def _gain(forward):
    return mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]


@pytest.mark.parametrize("noise", ["background", "noise_cov"])
@pytest.mark.parametrize("shape", [(120, 30), (1, 4000)])
def test_finds_the_sources_their_moments_and_their_links(toy_forward, noise, shape):
    sim = simulate_network(toy_forward, CHAIN, n_epochs=shape[0], n_times=shape[1], noise="brain")
    conn = _fit(sim.epochs, toy_forward, **{noise: getattr(sim, noise)})
    distances = cdist(sim.positions, conn.positions)
    assert len(conn.names) == 3 and distances.min(axis=1).max() < 0.015
    sensors = np.hstack(sim.epochs.get_data()).T
    for true, node in enumerate(distances.argmin(axis=1)):
        series = sim.time_courses[:, true].ravel(), conn.time_courses[:, node].ravel()
        best = sensors @ np.linalg.lstsq(sensors, series[0], rcond=1e-6)[0]
        assert abs(np.corrcoef(series)[0, 1]) > 0.97 * np.corrcoef(series[0], best)[0, 1]
        assert 0.3 < series[1].std() / series[0].std() < 3
    found = score_links(sim.links, sim.positions, conn.find_links().significant, conn.positions)
    assert tuple(found) == (2, 0, 0)


def test_an_electrode_that_filters_its_signal_makes_no_node_and_no_link(toy_forward):
    sim = simulate_network(
        toy_forward, CHAIN * np.eye(3)[..., np.newaxis], n_epochs=60, n_times=250
    )
    loudest = [sim.epochs.get_data().std(axis=(0, 2)).argmax()]
    sim.epochs.apply_function(lambda data: signal.lfilter([0.4], [1, -0.6], data), picks=loudest)
    # Unlinked, these broad sources are background. A lagged copy would give one a partner.
    with pytest.warns(RuntimeWarning, match="No source stands out"):
        assert not _fit(sim.epochs, toy_forward).names


def test_finds_a_source_that_shows_only_in_the_mean(toy_forward, toy_info):
    rng, gain = np.random.default_rng(0), _gain(toy_forward)
    source = np.linalg.norm(gain, axis=0).argmax()
    response = np.outer(unit_columns(gain)[:, source], np.hanning(30))
    epochs = mne.EpochsArray(
        _noise(toy_info, rng, (200, 30)).get_data() + 1e-6 * response, toy_info
    )
    conn = _fit(epochs, toy_forward, background=_noise(toy_info, rng, (200, 30)))
    assert len(conn.names) == 1
    assert np.linalg.norm(conn.positions - read_cortex(toy_forward).positions[source]) < 0.02


def test_distant_sources_that_move_as_one_stay_two_nodes(toy_forward):
    sim = simulate_network(
        toy_forward,
        np.eye(2)[..., np.newaxis] * [0.6],
        sources=[[-0.052, 0, 0.015], [0.052, 0, 0.015]],
        innovation_cov=0.9999 + 0.0001 * np.eye(2),
        n_epochs=60,
    )
    conn = _fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov)
    assert len(conn.names) == 2 and cdist(sim.positions, conn.positions).min(axis=1).max() < 0.02


def test_a_very_clean_source_gets_no_ghosts(toy_forward):
    sim = simulate_network(toy_forward, np.full((1, 1, 1), 0.6), area=15e-4, snr_db=40, n_epochs=60)
    assert len(_fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov).names) == 1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["white", "brain"])
def test_noise_gives_no_nodes(toy_forward, kind, seed):
    noise = simulate_network(toy_forward, CHAIN, noise=kind, n_epochs=120, rng=seed).background
    with pytest.warns(RuntimeWarning, match="No source stands out"):
        assert not _fit(noise[:60], toy_forward, background=noise[60:]).names


@pytest.mark.filterwarnings("ignore:The forward fits the data too roughly")
def test_warns_at_the_cap_and_when_little_is_explained(toy_forward, toy_info):
    rng = np.random.default_rng(0)
    background, data = _noise(toy_info, rng), _noise(toy_info, rng).get_data()
    fields = unit_columns(_gain(toy_forward))[:, 40::110]
    crowded = data + 2e-5 * fields @ rng.standard_normal((60, fields.shape[1], 30))
    few = toy_info.ch_names[::6]
    with pytest.warns(RuntimeWarning, match="reached its cap on nodes, 3"):
        _fit(mne.EpochsArray(crowded, toy_info).pick(few), toy_forward, background=background)
    patterns = np.c_[fields[:, 0], unit_columns(rng.standard_normal((64, 4)))]
    spoilt = data + 5e-6 * patterns @ rng.standard_normal((60, 5, 30))
    with pytest.warns(RuntimeWarning, match="explain only"):
        _fit(mne.EpochsArray(spoilt, toy_info), toy_forward, background=background)


def test_a_covariance_overrules_a_baseline_that_holds_the_sources(toy_forward):
    sim = simulate_network(toy_forward, CHAIN, n_epochs=80, n_times=80, tmin=-0.2)
    conn = _fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov, tmin=0)
    assert conn.find_links().significant.sum() == 2


def test_labels_larger_than_their_sources_and_a_silent_one(toy_forward):
    sim = simulate_network(toy_forward, CHAIN, n_epochs=120, area=0, min_distance=0.06)
    cortex = read_cortex(toy_forward)
    far = cortex.positions[cdist(cortex.positions, sim.positions).min(axis=1).argmax()]
    labels = []
    for index, centre in enumerate([*sim.positions, far]):
        side = int(centre[0] > 0)
        points = np.split(cortex.mesh_points, [cortex.n_left_points])[side]
        inside = np.flatnonzero(np.linalg.norm(points - centre, axis=1) < 0.028)
        labels.append(mne.Label(inside, hemi=("lh", "rh")[side], name=f"region {index}"))
    conn = _fit(sim.epochs, toy_forward, prior=labels, background=sim.background)
    assert conn.names == [label.name for label in labels]
    np.testing.assert_array_equal(conn.find_links().significant, np.pad(sim.links, (0, 1)))
    with pytest.raises(ValueError, match="hold the same sources"):
        _fit(sim.epochs, toy_forward, prior=[labels[0], labels[0]])
    with pytest.raises(ValueError, match="holds none of the forward's sources"):
        _fit(sim.epochs, toy_forward, prior=[mne.Label([], hemi="lh", name="empty")])


def test_two_epochs_are_enough_for_strong_sources(toy_forward):
    sim = simulate_network(toy_forward, CHAIN, n_epochs=2, n_times=60, snr_db=20)
    cov = simulate_network(toy_forward, CHAIN, n_epochs=100, n_times=60, snr_db=20).noise_cov
    assert len(_fit(sim.epochs, toy_forward, noise_cov=cov).names) == 3


def test_a_scrap_of_background_does_not_spoil_a_good_covariance(toy_forward):
    sim = simulate_network(toy_forward, CHAIN, n_epochs=60)
    expected = _fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov).find_links().effect
    for scrap in (sim.background[:1], sim.background.copy().crop(0, 0.008)):
        conn = _fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov, background=scrap)
        np.testing.assert_allclose(conn.find_links().effect, expected, atol=1e-6)


def test_a_wrong_head_costs_no_weak_node(toy_forward, miscalibrated):
    coef = np.eye(3)[..., np.newaxis] * [0.6]
    sim = simulate_network(toy_forward, coef, innovation_cov=np.diag([1, 1, 0.002]), snr_db=25)
    wrong = miscalibrated(0.25)
    assert len(_fit(sim.epochs, toy_forward, noise_cov=sim.noise_cov).names) == 3
    assert len(_fit(sim.epochs, wrong, noise_cov=sim.noise_cov).names) == 3
