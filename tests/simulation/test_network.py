import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch
from statsmodels.tsa.api import VAR

from mne_mpss.simulation import resting_coef, simulate_event_related, simulate_network
from mne_mpss.simulation._truth import grow_patches

PAIR = np.dstack([[[0.5, 0], [0, -0.3]], [[0, 0], [0.6, 0]]])


def noise_in(simulation, forward):
    """Subtract the truth as MNE projects it."""
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    info = simulation.epochs.info
    signal = [
        mne.apply_forward(fixed, simulation.to_stc(epoch), info).data
        for epoch in range(len(simulation.epochs))
    ]
    signal = np.array(signal) - np.mean(signal, axis=1, keepdims=True)
    return signal, simulation.epochs.get_data() - signal


def recording(info, n_times=3000):
    data = np.random.default_rng(0).standard_normal((info["nchan"], n_times))
    return mne.io.RawArray(1e-5 * data, info)


def test_one_long_epoch_follows_the_model(toy_forward):
    covariance = [[1, 0.6], [0.6, 2]]
    simulation = simulate_network(
        toy_forward, PAIR, n_epochs=1, n_times=20_000, innovation_cov=covariance
    )
    fit = VAR(1e8 * simulation.time_courses[0].T).fit(2, trend="n")
    assert_allclose(np.dstack(fit.coefs), PAIR, atol=0.03)
    assert_allclose(fit.sigma_u, covariance, atol=0.06)
    assert_array_equal(simulation.links, [[False, False], [True, False]])


@pytest.mark.parametrize("noise", ["white", "brain", "recorded"])
@pytest.mark.parametrize("snr_db", [-5, 20])
def test_data_are_the_projected_truth_plus_noise_at_the_snr(toy_forward, toy_info, noise, snr_db):
    noise = recording(toy_info) if noise == "recorded" else noise
    simulation = simulate_network(
        toy_forward, PAIR, area=6e-4, n_epochs=3, n_times=400, noise=noise, snr_db=snr_db
    )
    signal, rest = noise_in(simulation, toy_forward)
    assert 10 * np.log10(np.sum(signal**2) / np.sum(rest**2)) == pytest.approx(snr_db, abs=1e-3)
    background = simulation.background.get_data()
    assert background.std() / rest.std() == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(background.ravel(), rest.ravel())[0, 1]) < 0.1


def test_the_covariance_is_mnes_estimate_from_the_background(toy_forward):
    simulation = simulate_network(toy_forward, PAIR, noise="brain", n_epochs=50)
    expected = mne.compute_covariance(simulation.background, verbose="error")
    assert_allclose(simulation.noise_cov.data, expected.data, rtol=1e-3, atol=1e-20)


def test_brain_noise_is_four_fifths_autoregressive(toy_forward):
    noise = simulate_network(toy_forward, PAIR, noise="brain").background.get_data()
    lag_one = np.mean(noise[..., 1:] * noise[..., :-1]) / np.mean(noise**2)
    assert lag_one == pytest.approx(0.8 * 0.9, abs=0.02)


def test_recorded_pieces_are_disjoint_and_avoid_bad_annotations(toy_forward, toy_info):
    data = np.zeros((64, 1000))
    data[0] = np.arange(1000)
    raw = mne.io.RawArray(data, toy_info).set_annotations(mne.Annotations(1, 1, "BAD_blink"))
    raw.reorder_channels(raw.ch_names[::-1])
    simulation = simulate_network(toy_forward, PAIR, n_epochs=12, noise=raw)
    pieces = np.concatenate(
        [noise_in(simulation, toy_forward)[1], simulation.background.get_data()]
    )[:, 0]
    samples = np.round(pieces / (pieces[-1, 1] - pieces[-1, 0]))
    assert len(np.unique(samples)) == 2 * 12 * 30
    assert not ((samples >= 250) & (samples < 500)).any()
    assert_array_equal(raw.get_data()[::-1], data)


def test_the_low_pass_acts_on_sources_and_noise(toy_forward):
    simulation = simulate_network(toy_forward, PAIR, n_epochs=2, n_times=1000, lowpass=25)
    assert simulation.epochs.info["lowpass"] == simulation.background.info["lowpass"] == 25
    for data in (simulation.epochs.get_data(), simulation.time_courses):
        freqs, power = welch(data, 250)
        assert power[..., freqs > 35].mean() < 1e-4 * power[..., freqs < 20].mean()


def test_an_evoked_response_bypasses_the_links(toy_forward):
    response = np.outer([3, 0], np.hanning(30))
    plain, evoked = (
        simulate_network(toy_forward, PAIR, n_epochs=4, evoked=added) for added in (None, response)
    )
    assert_allclose(1e8 * (evoked.time_courses - plain.time_courses), [response] * 4, atol=1e-12)


def test_the_seed_decides_everything_and_the_forward_is_untouched(toy_forward):
    gain = toy_forward["sol"]["data"].copy()
    first, again, other = (
        simulate_network(toy_forward, PAIR, n_epochs=2, noise="brain", rng=seed).epochs.get_data()
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.5
    assert_array_equal(toy_forward["sol"]["data"], gain)


@pytest.mark.parametrize("seed", range(3))
def test_drawn_centres_are_apart_visible_and_in_the_mri_frame(toy_forward, toy_subjects_dir, seed):
    simulation = simulate_network(toy_forward, resting_coef(), n_epochs=1, rng=seed)
    distances = np.linalg.norm(simulation.positions[:, None] - simulation.positions, axis=2)
    assert distances[np.triu_indices(5, 1)].min() > 0.045
    gain = mne.convert_forward_solution(toy_forward, force_fixed=True)["sol"]["data"]
    visibility = gain.std(axis=0)
    assert visibility[simulation.patterns.indices].min() >= np.quantile(visibility, 0.39)
    for label, position in zip(
        simulation.labels_on(toy_forward), simulation.positions, strict=True
    ):
        white = mne.read_surface(toy_subjects_dir / "toy" / "surf" / f"{label.hemi}.white")[0]
        assert_allclose(white[label.vertices], [1000 * position], atol=1e-3)


def test_centres_can_be_given_by_index_or_position(toy_forward):
    by_index = simulate_network(toy_forward, PAIR, sources=[7, 400], n_epochs=1)
    by_position = simulate_network(toy_forward, PAIR, sources=by_index.positions, n_epochs=1)
    assert by_index.patterns.indices.tolist() == by_position.patterns.indices.tolist() == [7, 400]


@pytest.mark.parametrize("area", [6e-4, 15e-4])
def test_a_patch_has_the_area_asked_for(toy_subjects_dir, area):
    src = mne.setup_source_space("toy", "all", subjects_dir=toy_subjects_dir, add_dist=False)
    shares = grow_patches(src, np.array([1500 + 700]), np.array([area])).toarray()[:, 0]
    assert shares.sum() == pytest.approx(1)
    label = mne.Label(np.flatnonzero(shares) - 1500, hemi="rh", subject="toy")
    points, triangles = src[1]["rr"], src[1]["tris"]
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    assert areas @ np.isin(triangles, label.vertices).mean(axis=1) == pytest.approx(area, rel=0.02)
    reach = np.linalg.norm(points[label.vertices] - points[700], axis=1).max()
    assert reach < 1.3 * np.sqrt(area / np.pi)


def test_moving_the_truth_to_a_coarser_grid_keeps_moment_and_place(toy_forward):
    simulation = simulate_network(toy_forward, PAIR, area=15e-4, n_epochs=1)
    halved = [hemi["vertno"][::2] for hemi in toy_forward["src"]]
    stc = mne.SourceEstimate(np.zeros((sum(map(len, halved)), 1)), halved, 0, 1)
    coarse = mne.forward.restrict_forward_to_stc(toy_forward, stc)
    patterns = simulation.patterns_on(coarse)
    assert_allclose(patterns.sum(axis=0), 1)
    centroids = simulation.patterns.T @ toy_forward["source_rr"]
    assert_allclose(patterns.T @ coarse["source_rr"], centroids, atol=0.005)


def test_event_related_pulses_reach_nodes_one_and_four(toy_forward):
    quiet, pulsed = (
        simulate_event_related(toy_forward, n_epochs=3, pulse=pulse, links=False, tmin=0)
        for pulse in (0, 0.3)
    )
    response = 1e8 * (pulsed.time_courses - quiet.time_courses).mean(axis=0)
    assert_allclose(response[0, :4], 0.3 * np.array([1, 1.8, 1.94, 0.652]), atol=1e-6)
    assert_allclose(response[3, 6:], response[0, :-6], atol=1e-6)
    assert not response[[1, 2, 4]].any()


def test_event_related_links_open_after_the_stimulus(toy_forward):
    simulation = simulate_event_related(toy_forward, 2, n_epochs=500)
    driver, target = simulation.time_courses.transpose(1, 2, 0)
    unexplained = target[3:] - 0.8 * target[2:-1] + 0.5 * target[1:-2]
    coupling = (unexplained * driver[:-3]).sum(axis=1) / (driver[:-3] ** 2).sum(axis=1)
    times = simulation.epochs.times[3:]
    assert np.abs(coupling[(times < 0) | (times > 0.17)]).max() < 0.12
    assert coupling[np.isclose(times, 0.08)] == pytest.approx(0.94, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": np.eye(2)}, r"\(node, node, lag\)"),
        ({"coef": 3 * PAIR}, "unstable"),
        ({"area": 6}, "m²"),
        ({"area": [0, 0, 0]}, "each of the 2 nodes"),
        ({"sources": [0, 10_000]}, "source indices"),
        ({"sources": [[30, 0, 0], [-30, 0, 0]]}, "in metres"),
        ({"min_distance": 45}, "Cannot place"),
        ({"innovation_cov": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"innovation_cov": np.zeros((2, 2))}, "flat"),
        ({"evoked": np.ones(30)}, r"\(2, 30\)"),
        ({"noise": "pink"}, "'white', 'brain'"),
        ({"lowpass": 200}, "below 125"),
        ({"n_epochs": 0}, "at least 1"),
    ],
)
def test_bad_input_is_refused(toy_forward, options, message):
    with pytest.raises(ValueError, match=message):
        simulate_network(toy_forward, **{"coef": PAIR, "n_epochs": 2, **options})


def test_a_recording_that_does_not_fit_is_refused(toy_forward, toy_info):
    raw = recording(toy_info)
    with pytest.raises(ValueError, match="need 400"):
        simulate_network(toy_forward, PAIR, noise=raw)
    with pytest.raises(ValueError, match=r"resample\(100\)"):
        simulate_network(toy_forward, PAIR, noise=raw, sfreq=100)
    with pytest.raises(ValueError, match="Cz"):
        simulate_network(toy_forward, PAIR, noise=raw.drop_channels("Cz"))


def test_electrodes_may_store_the_position_of_a_reference(toy_forward):
    forward = toy_forward.copy()
    for channel in forward["info"]["chs"]:
        channel["loc"][3:6] = 0.0, 0.1, 0.0
    coef = 0.5 * np.eye(2)[..., None]
    ours, plain = (simulate_network(each, coef, n_epochs=3) for each in (forward, toy_forward))
    np.testing.assert_array_equal(ours.epochs.get_data(), plain.epochs.get_data())
