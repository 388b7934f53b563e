import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ortho_group

from mne_mpss import Penalties, solve
from mne_mpss.solvers import estimate_states
from mne_mpss.solvers._problem import Problem

SHAPES = {
    "tall": dict(n_epochs=1, n_sensors=6, n_sources=3, n_times=40),
    "wide": dict(n_epochs=4, n_sensors=5, n_sources=12, n_times=14),
    "rank-deficient": dict(n_epochs=3, n_sensors=7, n_sources=9, n_times=12, rank=4),
    "barely longer than the order": dict(n_epochs=9, n_sensors=4, n_sources=6, n_times=4),
    "twice the order": dict(n_epochs=9, n_sensors=4, n_sources=6, n_times=6),
    "blocks": dict(n_epochs=30, n_sensors=34, n_sources=36, n_times=9),
    "large blocks": dict(n_epochs=20, n_sensors=66, n_sources=65, n_times=6),
}


@pytest.mark.parametrize("case", ["tall", "wide", "masked"])
def test_matches_the_authors_program(real_data, case):
    with np.load(real_data / "reference_ssals.npz") as file:
        saved = {key.split("_", 1)[1]: file[key] for key in file if key.startswith(case)}
    penalties = Penalties(float(saved["state"]), coef_l2=float(saved["coef_l2"]))
    options = dict(observed=saved["observed"], max_iter=int(saved["n_iter"]), tol=0)
    fit = solve(saved["y"], saved["gain"], saved["coef"].shape[-1], penalties, **options)
    assert_allclose(fit.x, saved["x"], rtol=0, atol=1e-10)
    assert_allclose(fit.coef, saved["coef"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_plain_iterations_match_dense_equations(draw, dense, shape, masked):
    y, gain = draw(**SHAPES[shape])
    observed = ~(masked & (np.arange(y.shape[-1]) % 4 == 1))
    penalties = Penalties(0.7, source_l2=0.05, coef_l2=2.0)
    coef, objective = np.zeros((gain.shape[1], gain.shape[1], 3)), []
    for _ in range(4):
        x = dense.states(y, gain, coef, penalties, observed)
        coef = dense.coef(x, 3, penalties)
        objective.append(dense.objective(y, gain, x, coef, penalties, observed))
    hidden = np.where(observed, y, np.nan)
    fit = solve(hidden, gain, 3, penalties, observed=observed, max_iter=4, tol=0)
    assert (fit.n_iter, fit.converged) == (4, False)
    assert_allclose(fit.x, x, atol=1e-10)
    assert_allclose(fit.coef, coef, atol=1e-10)
    assert_allclose(fit.objective, objective, rtol=1e-11)


@pytest.mark.parametrize("solver", ["ssals", "hgdals"])
@pytest.mark.parametrize("shape", SHAPES)
def test_accelerated_fit_descends_to_a_consistent_result(draw, dense, shape, solver):
    y, gain = draw(**SHAPES[shape])
    observed = np.arange(y.shape[-1]) != 2
    penalties = Penalties(0.5, source_l2=0.01, coef_l2=0.3 * y[:, 0].size)
    fit = solve(y, gain, 3, penalties, solver=solver, observed=observed, tol=1e-12)
    assert fit.converged
    assert np.all(np.diff(fit.objective) <= 0)
    assert_allclose(fit.x, dense.states(y, gain, fit.coef, penalties, observed), atol=1e-10)
    assert_allclose(fit.coef, dense.coef(fit.x, 3, penalties), atol=1e-5)
    value = dense.objective(y, gain, fit.x, fit.coef, penalties, observed)
    assert fit.objective[-1] == pytest.approx(value, rel=1e-11)


@pytest.fixture(scope="module")
def cortex_like(draw):
    """A gain whose singular values fall a hundredfold, where plain iterations crawl."""
    y, gain = draw(12, 28, 40, 60, noise=0)
    decay = np.geomspace(3, 0.03, 28)[:, None]
    noise = np.random.default_rng(1).standard_normal(y.shape)
    return decay * y + 0.5 * noise, decay * gain, 2, Penalties(0.3, coef_l2=100.0)


def test_acceleration_saves_most_iterations(cortex_like):
    fast = solve(*cortex_like)
    plain = solve(*cortex_like, tol=0, max_iter=3 * fast.n_iter)
    assert np.all(np.diff(plain.objective) < 0)
    assert fast.objective[-1] < plain.objective[-1]


def test_rough_iterations_end_on_exact_states(cortex_like, dense):
    y, gain, _, penalties = cortex_like
    fit = solve(*cortex_like)
    assert_allclose(fit.x, estimate_states(y, gain, fit.coef, penalties), atol=1e-10)
    value = dense.objective(y, gain, fit.x, fit.coef, penalties)
    assert fit.objective[-1] == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("solver", ["ssals", "hgdals"])
def test_invariant_to_epoch_order_rotations_and_scale(cortex_like, solver):
    y, gain, order, penalties = cortex_like
    sensors, sources = (ortho_group.rvs(size, random_state=0) for size in gain.shape)
    scaled = Penalties(penalties.state * 1e8, coef_l2=penalties.coef_l2 * 1e-24)
    fit = solve(*cortex_like, solver=solver)
    twin = solve(
        1e-12 * sensors @ y[::-1], 1e4 * sensors @ gain @ sources, order, scaled, solver=solver
    )
    assert_allclose(1e16 * sources @ twin.x[::-1], fit.x, atol=1e-9)
    assert_allclose(np.einsum("ai,ijp,bj->abp", sources, twin.coef, sources), fit.coef, atol=1e-9)


def test_compressing_epochs_changes_nothing(draw, monkeypatch):
    y, gain = draw(150, 5, 3, 8)
    arguments = y, gain, 2, Penalties(0.3, coef_l2=50.0)
    compressed = solve(*arguments)
    monkeypatch.setattr(Problem, "compressed", lambda problem: problem)
    whole = solve(*arguments)
    assert_allclose(compressed.x, whole.x, atol=1e-9)
    assert_allclose(compressed.objective, whole.objective, rtol=1e-10)


def test_many_sources_build_nothing_of_their_square():
    rng = np.random.default_rng(0)
    y, gain = rng.standard_normal((3, 6, 20)), rng.standard_normal((6, 5000))
    tracemalloc.start()
    fit = solve(y, gain, 2, Penalties(1e3, coef_l2=10.0))
    shape, peak = fit.x.shape, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shape == (3, 5000, 20)
    assert peak < 5000**2


def test_a_single_epoch_needs_no_axis(draw):
    y, gain = draw(1, 4, 6, 30)
    penalties = Penalties(1, coef_l2=5)
    flat = solve(y[0], gain, 2, penalties)
    assert_array_equal(flat.x, solve(y, gain, 2, penalties).x[0])
    assert_allclose(estimate_states(y[0], gain, flat.coef, penalties), flat.x, atol=1e-12)
    assert "6 sources, order 2, converged" in repr(flat)
