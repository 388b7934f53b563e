import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.tsa.api import VAR

from mne_mpss import Diagnostics
from mne_mpss.model._diagnostics import leading_components, residual_whiteness
from mne_mpss.model._dynamics import Dynamics

COEF = np.stack([np.diag([1.2, 0.5, 0.3]), [[-0.6, 0, 0], [0.4, 0, 0], [0, -0.4, 0]]], axis=2)


def draw(rng, n_epochs, n_times):
    x = rng.standard_normal((n_epochs, 3, n_times + 40))
    for t in range(2, x.shape[2]):
        x[:, :, t] += x[:, :, t - 1] @ COEF[..., 0].T + x[:, :, t - 2] @ COEF[..., 1].T
    return x[:, :, 40:]


@pytest.mark.parametrize("order", [1, 2, 4])
def test_matches_statsmodels(order, monkeypatch):
    monkeypatch.setattr("mne_mpss.model._diagnostics._BATCH_ROWS", 70)
    series = draw(np.random.default_rng(order), 1, 300)[0]
    # The mean over epochs is removed, so a series and its negative count as one epoch.
    ours = residual_whiteness(np.stack([series, -series]), order)

    var = VAR(series.T).fit(order, trend="n")
    padded = np.vstack([np.zeros((5, 3)), var.resid])
    design = np.hstack([var.endog_lagged, *(padded[5 - lag : -lag] for lag in range(1, 6))])
    contrast = np.eye(design.shape[1])[3 * order :]
    wilks = MANOVA(var.resid, design).mv_test([("past", contrast)]).results["past"]["stat"].iloc[0]
    assert ours.n_lags == 5
    assert_allclose(ours.p_value, wilks["Pr > F"], rtol=1e-6)

    dynamics = Dynamics(None, None, var.coefs.transpose(1, 2, 0), None, None, 1.0)
    assert_allclose(dynamics.spectral_radius(), 1 / np.abs(var.roots).min())


@pytest.mark.parametrize(("n_epochs", "n_times", "order"), [(40, 12, 2), (40, 18, 5), (1, 400, 2)])
def test_p_values_are_uniform_when_the_order_suffices(n_epochs, n_times, order):
    rng = np.random.default_rng(0)
    evoked = 5 * np.sin(np.arange(n_times)) if n_epochs > 1 else 5.0
    p_values = [
        residual_whiteness(series + evoked, order).p_value
        for series in np.split(draw(rng, 300 * n_epochs, n_times), 300)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_too_low_an_order_shows():
    series = draw(np.random.default_rng(0), 40, 18)
    low, right = residual_whiteness(series, 1), residual_whiteness(series, 2)
    assert low.p_value < 1e-10
    assert low.excess > 0.1 > 0.02 > right.excess


@pytest.mark.parametrize("series", [np.eye(3, 12)[None], np.ones((9, 2, 30))])
def test_too_little_to_test(series):
    assert np.isnan(residual_whiteness(series, 3).p_value)


def test_components_stop_at_the_rank():
    rng = np.random.default_rng(0)
    assert leading_components(rng.standard_normal((20, 3)) @ draw(rng, 5, 30)).shape == (5, 3, 30)


def test_verdicts():
    good, bad = Diagnostics(0.9, 0.4, 0.0, 5), Diagnostics(1.01, 0.0, 0.3, 5)
    assert good.stable
    assert not bad.stable
    assert "Stable" in str(good)
    assert "No sign" in str(good)
    assert "Unstable" in str(bad)
    assert "are not white (p < 1e-10" in str(bad)
