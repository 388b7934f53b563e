import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_mpss import ConvergenceWarning, Penalties, solve
from mne_mpss.simulation import simulate_bivariate
from mne_mpss.solvers._gradients import OverInnovations, OverStates
from mne_mpss.solvers._problem import reduce_problem, split_lags


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("kind", [OverStates, OverInnovations])
def test_gradients_match_finite_differences(draw, dense, kind, rotate):
    y, gain = draw(2, 4, 3, 9)
    observed, penalties = np.arange(9) != 4, Penalties(0.7, source_l2=0.2, coef_l2=1.5)
    problem = reduce_problem(y * observed, gain, observed, 2, rotate=rotate)
    gain = gain @ problem.basis if rotate else gain
    smooth, rng = kind(problem, penalties), np.random.default_rng(0)
    series, coef = rng.standard_normal(problem.shape), 0.3 * rng.standard_normal((3, 6))

    def objective(series, coef):
        x = series.reshape(2, -1)
        if kind is OverInnovations:
            x = np.linalg.solve(dense.filter(split_lags(coef), 9), x.T).T
        x = x.reshape(series.shape).transpose(0, 2, 1)
        return dense.objective(y, gain, x, split_lags(coef), penalties, observed)

    cost, in_series, in_coef = smooth.slopes(series, coef)
    assert problem.objective(cost) == pytest.approx(objective(series, coef))
    assert smooth.cost(series, coef) == pytest.approx(cost)
    assert_allclose(in_series / 18, dense.gradient(lambda s: objective(s, coef), series), atol=1e-7)
    assert_allclose(in_coef / 18, dense.gradient(lambda c: objective(series, c), coef), atol=1e-7)


@pytest.mark.parametrize("noise", [0.1, 0.5])
@pytest.mark.parametrize("solver", ["hgdals", "ssgd", "backprop"])
def test_solvers_agree_on_the_bivariate_example(solver, noise):
    example = simulate_bivariate(noise, rng=1)
    arguments = example.y, example.gain, 1, Penalties(noise**2)
    expected, fit = solve(*arguments), solve(*arguments, solver=solver)
    assert np.all(np.diff(fit.objective) <= 0)
    assert fit.objective[-1] == pytest.approx(expected.objective[-1], rel=1e-7)
    assert_allclose(fit.coef, expected.coef, atol=1e-3)
    assert_allclose(fit.x, expected.x, atol=1e-2)
    assert_array_equal(solve(*arguments, solver=solver).x, fit.x)


@pytest.mark.parametrize("solver", ["ssgd", "backprop"])
@pytest.mark.parametrize(("data", "gain"), [(1e-13, 1e-5), (1e9, 1e6)])
def test_step_size_follows_the_units(draw, solver, data, gain):
    y, mixing = draw(2, 5, 2, 50)
    expected = solve(y, mixing, 1, Penalties(0.25, coef_l2=3.0))
    penalties = Penalties(0.25 * gain**2, coef_l2=3 * data**2)
    fit = solve(data * y, gain * mixing, 1, penalties, solver=solver)
    assert_allclose(fit.coef, expected.coef, atol=1e-3)


@pytest.mark.parametrize("solver", ["ssgd", "backprop"])
def test_explosive_data_warn_and_stay_finite(solver):
    y = 1.1 ** np.arange(200) * np.array([[1.0], [0.5]])
    y *= 1 + 0.01 * np.random.default_rng(0).standard_normal(y.shape)
    with pytest.warns(ConvergenceWarning, match="solver='ssals'"):
        fit = solve(y, np.diag([1, 0.01]), 1, Penalties(1.0), solver=solver, max_iter=60)
    assert np.isfinite(fit.x).all()
    assert np.all(np.diff(fit.objective) <= 0)
