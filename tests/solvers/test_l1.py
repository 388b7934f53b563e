import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from mne_mpss import Penalties, solve
from mne_mpss.solvers import estimate_states
from mne_mpss.solvers._steps import sparse_rows


@pytest.mark.parametrize("solver", ["ssals", "hgdals", "ssgd"])
@pytest.mark.parametrize(("source_l1", "coef_l1"), [(0, 3), (0.2, 0), (0.1, 2)])
@pytest.mark.parametrize("n_sensors", [6, 3])
def test_optimality_conditions(draw, dense, solver, source_l1, coef_l1, n_sensors):
    y, gain = draw(2, n_sensors, 4, 25)
    observed = np.arange(25) != 7
    smooth = Penalties(0.5, coef_l2=3.0)
    penalties = Penalties(0.5, coef_l2=3.0, source_l1=source_l1, coef_l1=coef_l1)
    fit = solve(y, gain, 2, penalties, solver=solver, observed=observed, tol=1e-12)

    def cost(x, coef):
        return 50 * dense.objective(y, gain, x, coef, smooth, observed)

    for values, slope, weight in (
        (fit.x, dense.gradient(lambda x: cost(x, fit.coef), fit.x), source_l1),
        (fit.coef, dense.gradient(lambda coef: cost(fit.x, coef), fit.coef), coef_l1),
    ):
        zero = values == 0
        assert not zero.all()
        assert zero.any() == (weight > 0)
        assert_allclose(slope[~zero], -weight * np.sign(values[~zero]), atol=1e-4)
        assert np.all(np.abs(slope[zero]) <= weight + 1e-4)
    assert np.all(np.diff(fit.objective) <= 0)
    value = dense.objective(y, gain, fit.x, fit.coef, penalties, observed)
    assert fit.objective[-1] == pytest.approx(value, rel=1e-10)
    again = estimate_states(y, gain, fit.coef, penalties, observed=observed)
    assert_allclose(again, fit.x, atol=1e-7)


@pytest.mark.parametrize("n_samples", [200, 8])
def test_sparse_rows_equal_scikit_learn(n_samples):
    rng = np.random.default_rng(0)
    past = rng.standard_normal((n_samples, 15)).cumsum(axis=1)
    present = past[:, :3] + rng.standard_normal((n_samples, 3))
    lasso = Lasso(0.05, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(past, present)
    rows = sparse_rows(past.T @ past, present.T @ past, 0.05 * n_samples, np.zeros((3, 15)))
    assert_allclose(rows, lasso.coef_, atol=1e-7)
    assert np.array_equal(rows == 0, lasso.coef_ == 0)


def test_coef_l1_recovers_a_chain(draw):
    y, gain = draw(10, 12, 4, 200, noise=0.1)
    fit = solve(y, gain, 2, Penalties(0.01, coef_l1=2.5))
    assert np.array_equal(fit.coef[:, :, 0] != 0, np.eye(4) + np.eye(4, k=-1) > 0)


@pytest.mark.parametrize("solver", ["ssals", "hgdals", "ssgd"])
def test_strong_penalties_zero_everything(draw, solver):
    fit = solve(*draw(2, 4, 3, 20), 2, Penalties(1, source_l1=1e3, coef_l1=1), solver=solver)
    assert not fit.x.any()
    assert not fit.coef.any()


def test_refusals(draw):
    y, gain = draw(1, 4, 201, 20)
    with pytest.raises(ValueError, match=r"not 201.*prior='focal'"):
        solve(y, gain, 2, Penalties(1, coef_l1=1))
    with pytest.raises(ValueError, match="does not handle L1"):
        solve(y, gain[:, :3], 2, Penalties(1, source_l1=1), solver="backprop")
