import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

from mne_mpss import cross_validate, naive_penalties, solve
from mne_mpss.metrics import rse
from mne_mpss.simulation import simulate_bivariate, simulate_three_variate


@pytest.mark.parametrize("simulate", [simulate_bivariate, simulate_three_variate])
def test_states_and_noise_follow_the_model(simulate):
    run = simulate(0.5, n_times=20_000)
    fit = VAR(run.x.T).fit(run.coef.shape[2], trend="n")
    assert_allclose(np.dstack(fit.coefs), run.coef, atol=0.04)
    assert_allclose(fit.sigma_u, np.eye(len(run.x)), atol=0.04)
    assert np.std(run.y - run.gain @ run.x) == pytest.approx(0.5, rel=0.01)


def test_the_three_oscillators_have_the_papers_frequencies():
    coef = simulate_three_variate().coef
    poles = [np.roots([1, *-coef[node, node, :2]])[0] for node in range(3)]
    assert_allclose(np.abs(np.angle(poles)) * 120 / (2 * np.pi), [40, 10, 50], atol=0.01)
    assert_allclose(np.abs(poles), [0.9, 0.7, 0.8])


def test_a_seed_gives_the_same_states_for_any_noise_and_gain():
    assert_array_equal(simulate_bivariate(0.1).x, simulate_bivariate(0, gain=np.eye(2)).y)


def test_a_gain_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"\(sensor, 3\)"):
        simulate_three_variate(gain=np.ones((5, 2)))


@pytest.mark.parametrize(("noise_std", "published"), [(0.1, [2.20, 1.10]), (0.5, [27.76, 14.51])])
def test_bivariate_errors_are_within_15_percent_of_the_papers(noise_std, published):
    runs = [simulate_bivariate(noise_std, rng=seed) for seed in range(50)]
    penalties = naive_penalties(noise_std**2, 1)
    errors = [rse(run.x, solve(run.y, run.gain, 1, penalties).x) for run in runs]
    assert_allclose(np.mean(errors, axis=0), published, rtol=0.15)


@pytest.mark.filterwarnings("ignore:The best point is on an edge")
@pytest.mark.filterwarnings("ignore::mne_mpss.ConvergenceWarning")
def test_at_noise_one_the_plane_search_beats_the_line_search_and_the_naive_fit():
    line = {"state": np.logspace(-1.5, 0, 4)}
    plane = {**line, "coef_l2": np.logspace(0, 2.5, 4)}
    errors = []
    for seed in range(6):
        run = simulate_bivariate(1.0, rng=seed)
        found = [
            cross_validate(run.y, run.gain, 1, grid, max_iter=100).best for grid in (plane, line)
        ]
        fits = [solve(run.y, run.gain, 1, chosen) for chosen in (*found, naive_penalties(1, 1))]
        errors.append([rse(run.x, fit.x) for fit in fits])
    by_plane, by_line, naive = np.mean(errors, axis=0)
    assert (by_plane < by_line).all()
    assert (by_plane < naive).all()
