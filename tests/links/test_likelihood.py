import numpy as np
import pytest
from scipy import optimize, signal
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mne_mpss.links._statespace._likelihood import (
    DIFFERENCE_GAIN,
    FREQUENCIES,
    Likelihood,
    _autoregression,
)
from mne_mpss.links._statespace._moments import window_moments
from mne_mpss.links._statespace._passband import estimate_passband
from mne_mpss.links._statespace._problem import LinkProblem
from mne_mpss.links._statespace._ratios import likelihood_ratios
from mne_mpss.stats import sliding_moment


def _kalman_deviance(series, coef, innovation, noise):
    """Of the first differences, by a stationary filter on (z[t], z[t-1], n[t], n[t-1])."""
    size = len(coef)
    eye, zero = np.eye(size), np.zeros((size, size))
    model = MLEModel(np.diff(series).T, k_states=4 * size, k_posdef=2 * size)
    model["design"] = np.hstack([eye, -eye, eye, -eye])
    model["transition"] = np.block(
        [[coef[..., 0], coef[..., 1], zero, zero], [eye] + [zero] * 3, [zero] * 4,
         [zero, zero, eye, zero]]
    )  # fmt: skip
    model["selection"] = np.block([[eye, zero], [zero, zero], [zero, eye], [zero, zero]])
    model["state_cov"] = np.block([[innovation, zero], [zero, noise]])
    model.ssm.initialize_stationary()
    return -2 * model.ssm.loglike() - model.endog.size * np.log(2 * np.pi)


def test_likelihood_is_the_kalman_filters(chain, make_series):
    data = make_series(chain, 0, n_epochs=4, n_times=12).data
    root, noise_root = np.tril(0.3 + np.eye(3)), np.tril(0.1 + 0.4 * np.eye(3))
    rows = np.hstack([chain[..., 0], chain[..., 1], root])
    spectrum = _autoregression(rows, None)[0] + noise_root @ noise_root.T
    autocovariance = np.fft.irfft(DIFFERENCE_GAIN[:, None, None] * spectrum, axis=0)
    expected = sum(
        _kalman_deviance(epoch, chain, root @ root.T, noise_root @ noise_root.T) for epoch in data
    )
    assert window_moments(data, 12).deviance(autocovariance)[0] == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("root", [0.3, 0.985])
def test_gradient_matches_finite_differences(root):
    rng = np.random.default_rng(0)
    likelihood = Likelihood(
        window_moments(rng.standard_normal((30, 3, 20)), 8),
        window_moments(rng.standard_normal((30, 3, 6)), 8),
        order=2,
        noise_order=1,
        passband=1 + 0.5 * np.cos(FREQUENCIES),
        floor=0.01 * np.eye(3),
        leak_sd=0.1 * (1 - np.eye(3)),
    )
    theta = 0.003 * rng.standard_normal(len(likelihood.free))
    sources, noise, _ = likelihood.split(theta)
    sources[0, 0] += root
    sources[:, -3:] += np.tri(3)
    noise[:, -3:] += np.eye(3)
    steps = 1e-7 * np.eye(len(theta))
    numeric = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-7 for h in steps]
    np.testing.assert_allclose(likelihood(theta)[1], numeric, rtol=1e-4, atol=1e-3)
    sources[0, 0] = 1.1
    assert likelihood(theta)[0] == np.inf


def test_ratios_agree_with_full_refits_by_scipy(chain, make_series):
    problem = LinkProblem.from_series(make_series(chain, 1, n_epochs=40), 2)
    likelihood = problem.likelihood()
    ratios = likelihood_ratios(likelihood, problem.start(likelihood), None)

    def least(held):
        free = likelihood.free.copy()
        free[held] = False

        def objective(values):
            theta = np.zeros(len(free))
            theta[free] = values / 100
            value, gradient = likelihood(theta)
            return value, gradient[free] / 100

        return optimize.minimize(objective, 100 * ratios.theta[free], jac=True, method="BFGS").fun

    full = least([])
    for pair in [(1, 0), (0, 1), (2, 0)]:
        expected = least(likelihood.link_index[pair]) - full
        assert ratios.deviance[pair] == pytest.approx(expected, rel=0.02, abs=0.15)


def _passband(series):
    return estimate_passband(sliding_moment(series[:, np.newaxis], 30))


def test_passband_is_flat_for_white_and_for_sloping_noise():
    white = np.random.default_rng(0).standard_normal((20, 3000))
    assert np.all(_passband(white) == 1)
    assert np.all(_passband(signal.lfilter([1], [1, -0.95], white)) == 1)


def test_passband_follows_a_low_pass_filter():
    sections = signal.butter(4, 0.2, output="sos")
    white = np.random.default_rng(0).standard_normal((20, 3000))
    found = _passband(signal.sosfiltfilt(sections, white)[:, 100:-100])
    true = np.abs(signal.sosfreqz(sections, FREQUENCIES)[1]) ** 4
    visible = true > 1e-4
    assert np.abs(10 * np.log10(found[visible] / true[visible])).max() < 3
