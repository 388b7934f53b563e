"""The default search on a whole cortex, whose data are smooth and whose gain is not exact."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.stats import norm

from mne_mpss import Penalties, solve
from mne_mpss.selection._defaults import most_likely_state, search_penalties, with_source_ridge
from mne_mpss.solvers._problem import reduce_problem

SINGULAR = np.geomspace(3, 0.01, 16)


@pytest.mark.parametrize("noise", [0.5, 1, 4])
def test_evidence_maximises_the_likelihood(noise):
    rng = np.random.default_rng(0)
    y = np.sqrt(noise + SINGULAR**2 / 0.2) * rng.standard_normal((500, 16))

    def cost(logs):
        state, level = np.exp(logs)
        return -norm.logpdf(y, scale=np.sqrt(level * (1 + SINGULAR**2 / state))).mean()

    best = minimize(cost, [0, 0], bounds=[(None, None), (0, None)], tol=1e-14).x
    found = most_likely_state(SINGULAR**2, np.mean(y**2, axis=0), louder=True)
    assert found == pytest.approx(np.exp(best[0]), rel=1e-3)


def test_ridge_on_the_sources_can_be_folded_into_the_gain():
    y = np.random.default_rng(0).standard_normal((3, 16, 30))
    problem = reduce_problem(y, np.diag(SINGULAR), np.ones(30, bool), 2, rotate=True)
    folded, plain = with_source_ridge(problem, 0.3), {"tol": 0, "max_iter": 5}
    fits = [
        solve(each.data.transpose(0, 2, 1), np.diag(each.gain), 2, penalties, **plain)
        for each, penalties in ((problem, Penalties(1, 0.3, 5)), (folded, Penalties(1, 0, 5)))
    ]
    assert_allclose(fits[0].x, fits[1].x, atol=1e-10)


@pytest.mark.parametrize(("n_epochs", "n_times"), [(3, 300), (1, 30)])
def test_smooth_errors_do_not_take_over_the_faint_patterns(n_epochs, n_times):
    rng = np.random.default_rng(0)
    x, error = gaussian_filter1d(rng.standard_normal((2, n_epochs, 16, n_times)), 4)
    x, error = 3 * x / x.std(), error / error.std()
    gain = np.diag(SINGULAR)
    y = gain @ x + error
    best = search_penalties(y, gain, 5, whole_cortex=True).best
    assert np.linalg.norm(solve(y, gain, 5, best).x - x) < np.linalg.norm(x)
    unshrunk = Penalties(best.state, coef_l2=best.coef_l2)
    assert np.linalg.norm(solve(y, gain, 5, unshrunk, tol=1e-4).x - x) > np.linalg.norm(x)


def test_state_stays_bounded_where_no_source_stands_out():
    y = np.random.default_rng(0).standard_normal((20, 16, 20)) / 2
    cv = search_penalties(y, np.diag(SINGULAR), 2, whole_cortex=True)
    assert_allclose(cv.grid["state"][[0, -1]], [0.15, 3])
    assert cv.errors.shape == (3, 2, 1)
