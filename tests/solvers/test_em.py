from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mne_mpss import Penalties, solve
from mne_mpss.solvers import estimate_states


def kalman(epoch, gain, coef, covariances):
    """Smooth one epoch. The state holds the present sample and the next order - 1."""
    size, _, order = coef.shape
    model = KalmanSmoother(len(gain), size * order, size)
    model.bind(np.array(epoch.T, order="C"))
    model["design"] = gain @ np.eye(size, size * order)
    model["obs_cov"] = covariances.noise * np.eye(len(gain))
    transition = np.eye(size * order, k=size)
    transition[-size:] = np.hstack([coef[:, :, lag] for lag in reversed(range(order))])
    model["transition"] = transition
    model["selection"] = np.eye(size * order)[:, -size:]
    model["state_cov"] = covariances.innovation
    model.initialize_known(np.zeros(size * order), np.kron(np.eye(order), covariances.initial))
    model.tolerance = 0
    result = model.smooth()
    return result.llf_obs.sum(), result.smoothed_state[:size]


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", [(1, 5, 3, 400), (40, 3, 2, 6), (2, 2, 3, 60)])
def test_likelihood_and_states_equal_the_kalman_smoother(draw, shape, masked):
    y, gain = draw(*shape)
    observed = ~(masked & (np.arange(shape[-1]) % 50 == 3))
    fit = solve(y, gain, 2, Penalties(1), solver="em", observed=observed, tol=1e-4)
    results = [kalman(e, gain, fit.coef, fit.covariances) for e in np.where(observed, y, np.nan)]
    assert fit.log_likelihood == pytest.approx(sum(value for value, _ in results), rel=1e-10)
    assert_allclose(fit.x, [states for _, states in results], atol=1e-8)
    assert fit.objective[-1] == pytest.approx(-fit.log_likelihood / y[:, 0].size)
    assert np.all(np.diff(fit.objective) <= 0)
    options = dict(observed=observed, covariances=fit.covariances)
    assert_allclose(estimate_states(y, gain, fit.coef, Penalties(9), **options), fit.x, atol=1e-10)


@pytest.mark.parametrize("gap", [slice(0), slice(40, 44)])
def test_fit_is_a_maximum_of_the_kalman_likelihood(draw, dense, gap):
    y, gain = draw(1, 4, 2, 300)
    y[:, :, gap] = np.nan
    fit = solve(y, gain, 2, Penalties(1), solver="em", observed=np.isfinite(y[0, 0]), tol=1e-13)

    def likelihood(values):
        root = values[8:12].reshape(2, 2)
        model = replace(fit.covariances, innovation=root @ root.T, noise=values[12])
        return kalman(y[0], gain, values[:8].reshape(2, 2, 2), model)[0]

    root = np.linalg.cholesky(fit.covariances.innovation)
    values = np.r_[fit.coef.ravel(), root.ravel(), fit.covariances.noise]
    assert_allclose(dense.gradient(likelihood, values), 0, atol=1e-3)


def test_recovers_the_truth_whatever_the_penalties(draw):
    y, gain = draw(200, 6, 2, 500, noise=1)
    fits = [solve(y, gain, 1, Penalties(state), solver="em") for state in (1e-4, 1, 1e4)]
    for fit in fits:
        assert_allclose(fit.coef[:, :, 0], [[0.5, 0], [0.4, 0.5]], atol=0.05)
        assert_allclose(fit.covariances.innovation, np.eye(2), atol=0.1)
        assert fit.covariances.noise == pytest.approx(1, abs=0.03)
        assert_allclose(fit.coef, fits[0].coef, atol=2e-3)


def test_plain_iterations_raise_the_likelihood(draw):
    fit = solve(*draw(3, 4, 3, 40), 2, Penalties(1), solver="em", tol=0, max_iter=15)
    assert fit.n_iter == 15
    assert np.all(np.diff(fit.objective) < 0)


def test_likelihood_rises_on_low_passed_data(draw):
    y, gain = draw(4, 6, 4, 300)
    y = lfilter(*butter(4, 0.4), y)
    fit = solve(y, gain, 5, Penalties(1), solver="em", tol=0, max_iter=8)
    assert np.all(np.diff(fit.objective) < 0)


def test_converges_when_the_best_noise_variance_is_zero(draw):
    y, gain = draw(4, 3, 3, 200)
    fit = solve(lfilter([1, 2, 1], 1, y), gain, 3, Penalties(1), solver="em")
    assert fit.converged
    assert fit.covariances.noise < 1e-3


def test_refusals(draw):
    y, gain = draw(1, 4, 3, 10)
    with pytest.raises(ValueError, match="Too few samples for maximum likelihood"):
        solve(y, gain, 2, Penalties(1), solver="em")
    with pytest.raises(ValueError, match="no maximum"):
        solve(0 * y, gain, 1, Penalties(1), solver="em")
    with pytest.raises(ValueError, match="prior='focal'"):
        solve(y, np.ones((4, 500)), 1, Penalties(1), solver="em")
