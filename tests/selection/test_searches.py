import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ortho_group

from mne_mpss import (
    ConvergenceWarning,
    CrossValidation,
    Penalties,
    cross_validate,
    select_order,
    solve,
)
from mne_mpss.selection import _defaults as _default
from mne_mpss.selection._cross_validate import draw_folds, edges_reached
from mne_mpss.selection._defaults import evidence_state, search_penalties
from mne_mpss.simulation import simulate_bivariate, simulate_three_variate
from mne_mpss.solvers._problem import reduce_problem

ignore_edges = pytest.mark.filterwarnings("ignore:The best point is on an edge")


@pytest.fixture(scope="module")
def noisy():
    example = simulate_bivariate(1.0, rng=0)
    return example.y, example.gain, 1


def _whitened(n_epochs, n_sensors, n_times, memory=0.7):
    rng = np.random.default_rng(0)
    gain = np.geomspace(2, 0.1, n_sensors)[:, None] * ortho_group.rvs(n_sensors, random_state=0)
    x = 2 * rng.standard_normal((n_epochs, n_sensors, n_times))
    for time in range(1, n_times):
        x[:, :, time] += memory * x[:, :, time - 1]
    return gain @ x + rng.standard_normal(x.shape), gain


def test_each_run_gives_one_sample_to_each_fold():
    folds = draw_folds(23, 5, 0)
    assert np.all(folds.sum(axis=0) == 1)
    assert np.all(folds[:, :20].reshape(5, 4, 5).sum(axis=2) == 1)
    assert not np.array_equal(folds, draw_folds(23, 5, 1))


@ignore_edges
@pytest.mark.parametrize("n_epochs", [2, 120])
def test_errors_are_those_of_separate_masked_fits(n_epochs):
    y, gain = _whitened(n_epochs, 5, 12)
    # Ridges this strong leave one minimum, so warm and cold starts must meet.
    gain, grid = gain[:, :3], {"coef_l2": n_epochs * np.array([50, 400, 100]), "state": [0.3, 1]}
    cv = cross_validate(y, gain, 2, grid, n_folds=3, tol=1e-12)
    expected = np.zeros((3, 2))
    for held_out in draw_folds(12, 3, 0):
        for i, j in np.ndindex(3, 2):
            penalties = Penalties(grid["state"][j], coef_l2=grid["coef_l2"][i])
            fit = solve(y, gain, 2, penalties, observed=~held_out, tol=1e-12)
            expected[i, j] += np.mean((y - gain @ fit.x)[:, :, held_out] ** 2) / 3
    assert_allclose(cv.errors, expected, rtol=1e-5)
    i, j = np.unravel_index(expected.argmin(), expected.shape)
    assert cv.best == Penalties(grid["state"][j], coef_l2=grid["coef_l2"][i])
    assert "3 folds, grid of 3 x 2" in repr(cv)


@ignore_edges
def test_result_ignores_the_grids_order_and_n_jobs(noisy):
    cv = cross_validate(*noisy, {"state": [0.5, 2], "coef_l2": [3, 10, 30]})
    twin = cross_validate(*noisy, {"coef_l2": [30, 10, 3], "state": [0.5, 2]}, n_jobs=2)
    assert_array_equal(twin.errors[::-1].T, cv.errors)


@ignore_edges
def test_three_way_search_agrees_across_solvers(noisy):
    grid = {"state": [1, 3], "coef_l2": [5, 20], "coef_l1": [0, 5]}
    cv, other = (cross_validate(*noisy, grid, solver=solver) for solver in ("ssals", "ssgd"))
    assert cv.errors.shape == (2, 2, 2)
    assert_allclose(cv.errors, other.errors, rtol=1e-3)


@ignore_edges
def test_a_runaway_fit_does_not_spoil_the_rest_of_a_line(noisy):
    states = [0.03, 0.1, 0.2, 1, 2]
    cv = cross_validate(*noisy, {"state": states}, max_iter=100)
    alone = [cross_validate(*noisy, {"state": state}).errors[0] for state in states[:3]]
    assert_allclose(cv.errors[:3], alone, rtol=1e-2)
    assert cv.errors[3:].min() > 10 * max(alone)


def test_only_a_real_edge_warns(noisy):
    with pytest.warns(RuntimeWarning, match="state=100 is the smallest"):
        cross_validate(*noisy, {"state": [1000, 100], "coef_l2": 1e4})
    grid = {"state": np.array([2.0, 1, 3]), "coef_l2": np.ones(1), "coef_l1": np.array([0.0, 1])}
    errors = np.arange(6.0).reshape(1, 3, 1, 2)
    assert edges_reached(CrossValidation(grid, errors)) == []
    assert edges_reached(CrossValidation(grid, -errors)) == [
        "state=3 is the largest value tried",
        "coef_l1=1 is the largest value tried",
    ]


def test_unconverged_best_point_warns(noisy):
    with pytest.warns(ConvergenceWarning, match="some folds did not converge"):
        cross_validate(*noisy, {"state": 1}, max_iter=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(grid={"lambda": [1]}), "'state', 'source_l2'"),
        (dict(grid={"coef_l2": [1]}), "needs the key 'state'"),
        (dict(grid={"state": []}), "a number or a list"),
        (dict(grid={"state": [1, 0]}), "above 0"),
        (dict(n_folds=1), "at least 2"),
        (dict(n_folds=999), "exceeds the 200 samples"),
        (dict(solver="em"), "no penalties to choose"),
    ],
)
def test_bad_searches_are_named(noisy, options, message):
    with pytest.raises(ValueError, match=message):
        cross_validate(*noisy, **dict(grid={"state": [1]}) | options)


def test_evidence_finds_the_ratio_of_variances():
    y, gain = _whitened(50, 12, 100, memory=0)
    problem = reduce_problem(y, gain, np.ones(100, bool), 1, rotate=True)
    assert evidence_state(problem) == pytest.approx(1 / 4, rel=0.03)


@pytest.mark.parametrize("shape", [(30, 10, 40), (2, 10, 700)])
def test_default_search_is_bounded_and_invariant(monkeypatch, shape):
    monkeypatch.setattr(_default, "_MAX_SAMPLES", 500)
    monkeypatch.setattr(_default, "_N_DIRECTIONS", 6)
    y, gain = _whitened(*shape)
    rotation = ortho_group.rvs(10, random_state=1)
    cv = search_penalties(y, gain, 2)
    twin = search_penalties(rotation @ y[::-1], rotation @ gain, 2)
    assert_allclose(twin.errors, cv.errors, rtol=1e-9)
    assert_allclose(twin.grid["state"], cv.grid["state"], rtol=1e-12)
    assert_allclose(cv.grid["coef_l2"] / y[:, 0].size, [0.2, 0.8**0.5, 4])


def test_many_states_get_a_stronger_ridge():
    y, gain = _whitened(4, 25, 10)
    assert_allclose(search_penalties(y, gain, 1).grid["coef_l2"], [40, 80, 160])


@pytest.mark.parametrize("scale", [0, 1])
def test_default_search_copes_with_no_signal_and_few_samples(scale):
    y = scale * np.random.default_rng(0).standard_normal((1, 4, 3))
    assert np.isfinite(search_penalties(y, np.eye(4), 2).errors).all()


@pytest.mark.parametrize("seed", range(3))
def test_select_order_finds_the_papers_orders(seed):
    for simulate, order in ((simulate_bivariate, 1), (simulate_three_variate, 3)):
        example = simulate(0.02, rng=seed)
        assert select_order(example.y, example.gain) == order


def test_select_order_sees_a_long_lag_among_many_sensors():
    rng = np.random.default_rng(0)
    x, gain = rng.standard_normal((40, 2, 50)), rng.standard_normal((40, 100))
    x[:, 1, 6:] += 0.5 * x[:, 0, :-6]
    y = gain[:, :2] @ x + rng.standard_normal((40, 40, 50))
    assert select_order(y, gain) == 6
    assert select_order(y, gain, max_order=4) <= 4


@pytest.mark.parametrize("y", [np.zeros((3, 50)), np.ones((3, 50)), np.eye(3)[:, :2]])
def test_select_order_copes_with_degenerate_data(y):
    assert select_order(y, np.eye(3)) == 1
