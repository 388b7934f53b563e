import subprocess
import sys
import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_mpss
from mne_mpss import Penalties, apply_mpss, make_mpss, solve
from mne_mpss.prepare._prepare import prepare
from mne_mpss.simulation import simulate_network

FIXED = Penalties(state=1.0, coef_l2=500.0)
ALL = slice(None)


def assert_close(actual, desired, tol=1e-6):
    assert np.abs(desired).max() > 0
    assert_allclose(actual, desired, rtol=0, atol=tol * np.abs(desired).max())


def stack(stcs):
    return np.array([stc.copy().data for stc in stcs])


def restricted(forward, n_per_hemi):
    vertices = [part["vertno"][:n_per_hemi] for part in forward["src"]]
    stc = mne.SourceEstimate(np.zeros((2 * n_per_hemi, 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc)


@pytest.mark.parametrize("depth", [None, 0.8])
def test_result_is_the_fit_on_every_dipole_mapped_back(sim, forward, depth):
    common = {"penalties": FIXED, "max_iter": 5, "tol": 0}
    stcs, conn = apply_mpss(sim.epochs, forward, sim.noise_cov, order=2, depth=depth, **common)
    recording, _ = prepare(sim.epochs, forward, sim.noise_cov, depth=depth)
    scale = recording.source_scale
    assert (np.ptp(scale) > 0.1 * scale.mean()) == bool(depth)
    fit = solve(recording.data, recording.gain, 2, **common)
    coef = scale[:, None, None] * fit.coef / scale[None, :, None]
    assert_close(conn.between(targets=ALL, sources=ALL), coef)

    # The estimate minimises the objective over an epoch with six unobserved samples at each end.
    gain, n_times = recording.gain @ fit.basis, len(conn.times) + 12
    innovate = np.eye(n_times * gain.shape[1])
    for lag in (1, 2):
        shift = np.eye(n_times, k=-lag) * (np.arange(n_times) >= 2)[:, None]
        innovate -= np.kron(shift, fit.state_coef[..., lag - 1])
    observe = np.kron(np.eye(n_times)[6:-6], gain)
    normal = observe.T @ observe + FIXED.state * innovate.T @ innovate
    states = np.linalg.solve(normal, observe.T @ recording.data[0].T.ravel()).reshape(n_times, -1)
    assert_close(stcs[0].data, scale[:, None] * fit.basis @ states[6:-6].T)


@pytest.mark.parametrize("depth", [None, 0.8])
def test_patches_recover_moments_and_coefficients(sim, forward, depth):
    labels, light = sim.labels_on(forward), Penalties(state=1e-3, coef_l2=1e-3)
    stcs, conn = apply_mpss(
        sim.epochs, forward, sim.noise_cov, order=2, prior=labels, depth=depth, penalties=light
    )
    error = conn.time_courses - sim.time_courses
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(sim.time_courses)
    assert_allclose(conn.coef, sim.coef, atol=0.1)
    assert_allclose(conn.positions, sim.positions, atol=1e-6)
    assert_close(stcs[3].data.sum(axis=0), conn.time_courses[3].sum(axis=0))
    assert conn.names == [label.name for label in labels]
    assert_array_equal(conn.find_links(0.01).significant, sim.links)


def test_estimates_are_lazy_and_share_one_kernel(sim, forward, model):
    stcs = model.get_estimates()
    assert len(stcs) == len(sim.epochs)
    assert len({id(stc._kernel) for stc in stcs}) == 1
    assert stcs[0]._data is None
    assert stcs[0].subject == "toy"
    assert_allclose(stcs[0].times, sim.epochs.times, atol=1e-12)
    for vertices, part in zip(stcs[0].vertices, forward["src"], strict=True):
        assert_array_equal(vertices, part["vertno"])
    assert_close(model.connectivity.source_rms, np.sqrt(np.mean(stack(stcs) ** 2, axis=(0, 2))))


def test_changing_an_estimate_leaves_the_model(model):
    before = model.get_estimates()[0].data
    stc = model.get_estimates()[0]
    stc *= 2
    stc.crop(0.02)
    model.get_estimates()[0].apply_baseline((None, 0.02))
    model.get_estimates()[0].transform(lambda x: np.multiply(x, 2, out=x))
    model.get_estimates()[0].transform_data(lambda x: np.multiply(x, 2, out=x))
    assert_array_equal(model.get_estimates()[0].data, before)


def test_apply_is_the_fit_and_is_linear(sim, forward, options, model):
    fitted = stack(model.get_estimates())
    assert_close(stack(model.apply(sim.epochs)), fitted)
    assert_close(model.apply(sim.epochs.average()).data, fitted.mean(axis=0))
    assert_close(model.apply(sim.epochs, average=True).data, fitted.mean(axis=0))
    mean, conn = apply_mpss(sim.epochs, forward, sim.noise_cov, average=True, **options)
    assert_close(mean.data, fitted.mean(axis=0), 1e-12)
    assert_array_equal(conn.coef, model.connectivity.coef)


def test_window_is_fitted_and_returned(sim, forward):
    common = {"order": 2, "n_components": 8, "penalties": FIXED}
    epochs = sim.epochs.copy().apply_baseline((0, 0.016))
    model = make_mpss(epochs, forward, sim.noise_cov, tmin=0.02, tmax=0.08, **common)
    cropped = make_mpss(epochs.copy().crop(0.02, 0.08), forward, sim.noise_cov, **common)
    applied = model.apply(epochs)
    assert_close(stack(applied), stack(model.get_estimates()))
    assert_close(
        *(each.connectivity.between(targets=ALL, sources=ALL) for each in (model, cropped))
    )
    assert_allclose(applied[0].times[[0, -1]], [0.02, 0.08])


def test_evoked_gives_one_estimate_and_no_link_tests(sim, forward, options):
    evoked = sim.epochs[:1].average()
    stc, conn = apply_mpss(evoked, forward, sim.noise_cov, **options)
    assert isinstance(stc, mne.SourceEstimate)
    with pytest.raises(ValueError, match=r"Evoked.*Fit the Epochs"):
        conn.find_links()


def test_order_of_channels_and_epochs_changes_nothing(sim, forward, options, model):
    shuffle = np.random.default_rng(0).permutation(len(sim.epochs))
    epochs = sim.epochs[shuffle].reorder_channels(sim.epochs.ch_names[::-1])
    stcs, conn = apply_mpss(epochs, forward, sim.noise_cov, **options)
    assert_close(stack(stcs), stack(model.get_estimates())[shuffle])
    assert conn.names == model.connectivity.names
    assert_close(conn.coef, model.connectivity.coef)


def test_scale_reaches_the_sources_and_not_the_links(sim, forward, options, model):
    epochs, cov = sim.epochs.copy().apply_function(lambda x: 7 * x), sim.noise_cov.copy()
    cov["data"] = 49 * cov["data"]
    stcs, conn = apply_mpss(epochs, forward, cov, **options)
    assert_close(stack(stcs), 7 * stack(model.get_estimates()))
    assert_close(conn.coef, model.connectivity.coef)


def test_flipping_a_gain_column_flips_its_links(sim, forward):
    common = {"order": 2, "n_components": 12, "penalties": FIXED}
    _, conn = apply_mpss(sim.epochs, forward, sim.noise_cov, **common)
    flips = np.ones(forward["nsource"])
    flips[conn.source_indices[1]] = -1
    flipped = forward.copy()
    flipped["sol"]["data"] = flipped["sol"]["data"] * flips
    _, other = apply_mpss(sim.epochs, flipped, sim.noise_cov, **common)
    expected = np.outer(flips, flips)[..., None] * conn.between(targets=ALL, sources=ALL)
    assert_close(other.between(targets=ALL, sources=ALL), expected)
    assert_close(other.coef, conn.coef)  # the polarity alignment undoes the flip


@pytest.mark.parametrize("solver", ["hgdals", "ssgd", "backprop"])
def test_solvers_reach_the_same_fit(sim, forward, priors, solver):
    common = {"order": 2, "penalties": Penalties(0.02, coef_l2=100), **priors["labels"]}
    reference = make_mpss(sim.epochs, forward, sim.noise_cov, **common)
    model = make_mpss(sim.epochs, forward, sim.noise_cov, solver=solver, **common)
    assert model.solver == solver
    assert_close(model.connectivity.coef, reference.connectivity.coef, 1e-2)


def test_em_is_unbiased_and_applies_its_own_smoother(sim, forward, priors):
    model = make_mpss(sim.epochs, forward, sim.noise_cov, order=2, solver="em", **priors["labels"])
    assert_allclose(model.connectivity.coef, sim.coef, atol=0.1)
    assert_close(stack(model.apply(sim.epochs)), stack(model.get_estimates()))


def test_l1_gives_a_sparse_network_and_sparse_courses(sim, forward, priors):
    penalties = Penalties(state=0.02, coef_l1=300.0, source_l1=0.1)
    model = make_mpss(
        sim.epochs, forward, sim.noise_cov, order=2, penalties=penalties, **priors["labels"]
    )
    conn = model.connectivity
    between_nodes = ~np.eye(3, dtype=bool)
    assert_array_equal(conn.coef.any(axis=2) & between_nodes, sim.links)
    assert 0 < np.mean(conn.time_courses == 0) < 1
    assert_close(stack(model.apply(sim.epochs)), stack(model.get_estimates()), 1e-4)


def test_l1_acts_on_dipoles_of_a_small_source_space(sim, forward):
    small, penalties = restricted(forward, 4), Penalties(state=1.0, coef_l1=100.0)
    _, conn = apply_mpss(sim.epochs, small, order=1, penalties=penalties, max_iter=10, tol=0)
    assert 0 < np.mean(conn.between(targets=ALL, sources=ALL) == 0) < 1


@pytest.mark.filterwarnings("ignore:The best point is on an edge")
def test_grid_and_automatic_order(sim, forward, priors):
    options = {"penalties": {"state": [0.02], "coef_l2": [100, 1e4, 1e6]}, **priors["labels"]}
    model = make_mpss(sim.epochs, forward, sim.noise_cov, order="auto", **options)
    assert model.order == 2
    assert model.cv.errors.shape == (1, 3)
    assert model.penalties == model.cv.best
    assert model.penalties.coef_l2 == 100


@pytest.mark.parametrize(
    ("given", "error", "match"),
    [
        ({"order": 0}, ValueError, "order must be at least 1"),
        ({"order": 2.5}, TypeError, "order must be an integer"),
        ({"order": "best"}, ValueError, "'auto'"),
        ({"order": 51}, ValueError, "at most 50.*resample"),
        ({"prior": "sparse"}, ValueError, "'uniform', 'adaptive', 'focal' or a list"),
        ({"prior": []}, ValueError, "list of mne.Label"),
        ({"prior": None}, TypeError, "list of mne.Label"),
        ({"prior": [mne.Label([0], hemi="lh")] * 101}, ValueError, "101 labels.*by_label"),
        ({"solver": "newton"}, ValueError, "'ssals'"),
        ({"penalties": "auto"}, ValueError, "'cv', a Penalties"),
        ({"penalties": 0.1}, TypeError, "'cv', a Penalties"),
        ({"penalties": {"lambda": [1]}}, ValueError, "'state'"),
        ({"penalties": Penalties(1, coef_l1=1), "n_components": 5}, ValueError, "L1"),
        ({"penalties": Penalties(1, coef_l1=1), "solver": "em"}, ValueError, "L1"),
        ({"n_components": 5, "prior": "focal"}, ValueError, "only to prior"),
        ({"n_components": 0}, ValueError, "n_components"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": -1}, ValueError, "tol"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"average": "mean"}, TypeError, "average must be True or False"),
    ],
)
def test_bad_options_are_refused_before_the_data_are_touched(given, error, match):
    with pytest.raises(error, match=match):
        apply_mpss(None, None, **given)


@pytest.mark.parametrize(
    ("given", "match"),
    [
        ({"penalties": Penalties(1, source_l1=1)}, "L1.*prior='focal'"),
        ({"penalties": {"state": 1, "coef_l1": [0, 1]}}, "L1.*prior='focal'"),
        ({"solver": "em"}, "em.*prior='focal'"),
        ({"n_components": 64}, "at most the rank.*63"),
    ],
)
def test_options_that_this_forward_rules_out(sim, forward, given, match):
    with pytest.raises(ValueError, match=match):
        apply_mpss(sim.epochs, forward, sim.noise_cov, **given)


def test_model_in_place_of_forward(sim, model):
    with pytest.raises(TypeError, match=r"model\.apply"):
        apply_mpss(sim.epochs, model)


def test_too_large_a_fit_is_refused_before_the_search(sim, forward, monkeypatch):
    monkeypatch.setattr("mne_mpss._utils.checks.available_bytes", lambda: 1e6)
    monkeypatch.setattr("mne_mpss.model._steps.search_penalties", None)
    with pytest.raises(MemoryError, match=r"GB.*tmin and tmax.*n_components"):
        apply_mpss(sim.epochs, forward, sim.noise_cov, order=14)


def test_nothing_grows_with_the_square_of_the_sources(toy_subjects_dir, toy_info):
    src = mne.setup_source_space("toy", "all", subjects_dir=toy_subjects_dir, add_dist=False)
    sphere = mne.make_sphere_model((0, 0, 0), head_radius=0.1)
    info = mne.pick_info(toy_info, range(0, 64, 4))
    dense = mne.make_forward_solution(info, None, src, sphere)
    sim = simulate_network(dense, 0.5 * np.eye(2)[..., None], n_epochs=10)
    tracemalloc.start()
    try:
        _, conn = apply_mpss(sim.epochs, dense, sim.noise_cov, order=2, depth=0.8, penalties=FIXED)
        conn.pdc([10]), conn.dtf([10]), conn.diagnose(), conn.by_label(sim.labels_on(dense)).coef
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * dense["nsource"] ** 2


def test_discrete_sources_have_no_hemisphere_area_or_label(sim, forward, priors):
    picks = slice(None, None, 20)
    points = {"rr": forward["source_rr"][picks], "nn": forward["source_nn"][picks]}
    src, sphere = mne.setup_volume_source_space(pos=points), mne.make_sphere_model(head_radius=0.1)
    discrete = mne.make_forward_solution(sim.epochs.info, None, src, sphere)
    stc, conn = apply_mpss(sim.epochs, discrete, order=1, n_components=4, average=True)
    assert isinstance(stc, mne.VolSourceEstimate)
    assert conn.names[0] == f"point-{stc.vertices[0][conn.source_rms.argmax()]}"
    assert not conn.extents.any()
    for method in (conn.by_label, conn.with_names):
        with pytest.raises(ValueError, match="discrete"):
            method(priors["labels"]["prior"])


def test_choices_and_progress_are_logged(sim, forward, monkeypatch):
    monkeypatch.setattr("mne_mpss.model._steps._SECONDS_BETWEEN_LOGS", 0)
    with mne.utils.catch_logging() as log:
        apply_mpss(sim.epochs, forward, order="auto", n_components=6, verbose="info")
        text = log.getvalue()
    for choice in ("Noise: diagonal", "6 of the gain's", "Order ", "state=", "Iteration 1:"):
        assert choice in text


def test_unconverged_fit_says_so(sim, forward):
    with pytest.warns(mne_mpss.ConvergenceWarning, match="max_iter"):
        model = make_mpss(sim.epochs, forward, order=2, penalties=FIXED, max_iter=2)
    assert not model.converged
    assert "NOT converged in 2 iterations" in repr(model)


def test_import_is_light_and_every_export_resolves():
    heavy = "{'pyvista', 'matplotlib.pyplot', 'pandas', 'nilearn'}"
    code = f"import sys; from mne_mpss import apply_mpss, study; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert all(hasattr(mne_mpss, name) for name in mne_mpss.__all__)
