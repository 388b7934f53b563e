import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mne_mpss import Penalties
from mne_mpss.solvers._problem import reduce_problem
from mne_mpss.solvers._steps import lagged_moments
from mne_mpss.solvers._system import BandFactor, BlockFactor, penalised_system, run_recursion


@pytest.mark.parametrize("gap", [slice(0), slice(700, 703), slice(300, 1000)])
@pytest.mark.parametrize("n_epochs", [1, 2, 17])
def test_steady_state_equals_lapack(draw, n_epochs, gap):
    y, gain = draw(n_epochs, 5, 4, 1201)
    observed = np.ones(1201, bool)
    observed[gap] = False
    problem = reduce_problem(y, gain, observed, 3, rotate=False)
    coef = 0.15 * np.random.default_rng(0).standard_normal((4, 12))
    system = penalised_system(problem, coef, Penalties(2.0))
    blocks, band = BlockFactor(system), BandFactor(system)
    assert len(blocks.steady) > 300
    expected = band.solve(problem.back_project(problem.data))
    assert_allclose(blocks.solve(problem.back_project(problem.data)), expected, atol=1e-10)


def test_round_off_does_not_keep_the_factor_from_settling(draw):
    y, gain = draw(1, 8, 8, 2000)
    problem = reduce_problem(y, gain, np.ones(2000, bool), 2, rotate=False)
    coef = np.random.default_rng(0).standard_normal((8, 16))
    system = penalised_system(problem, coef, Penalties(10.0))
    blocks = BlockFactor(system, precision=0)
    assert len(blocks.steady) > 1500
    expected = BandFactor(system).solve(problem.back_project(problem.data))
    assert_allclose(blocks.solve(problem.back_project(problem.data)), expected, atol=1e-9)


@pytest.mark.parametrize("radius", [0.5, 0.9999])
def test_recursion_is_exact_however_long_it_rings(radius):
    series = np.random.default_rng(0).standard_normal((1003, 1))
    expected = lfilter([1], [1, -radius, radius**2], series, axis=0)
    run_recursion(series, [np.array([[radius]]), np.array([[-(radius**2)]])])
    assert_allclose(series, expected, atol=1e-10)


@pytest.mark.parametrize(("n_epochs", "n_times", "order"), [(1, 50, 3), (9, 4, 3), (5, 7, 1)])
def test_moments_equal_their_definition(n_epochs, n_times, order):
    states = np.random.default_rng(0).standard_normal((n_epochs, n_times, 3))
    runs = np.vstack(
        [states[:, t : t + order + 1].reshape(n_epochs, -1) for t in range(n_times - order)]
    )
    assert_allclose(lagged_moments(states, order), runs.T @ runs, atol=1e-12)
