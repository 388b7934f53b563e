import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mpss import ConvergenceWarning, Penalties, naive_penalties, solve
from mne_mpss._utils import checks as memory
from mne_mpss.solvers import estimate_states
from mne_mpss.solvers._solve import SOLVERS, BreakdownError

Y, GAIN = np.ones((2, 3, 10)), np.eye(3)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (dict(y=Y * np.nan), ValueError, "y has non-finite"),
        (dict(gain=GAIN + np.inf), ValueError, "gain has non-finite"),
        (dict(y=Y * 1j), TypeError, "real numbers"),
        (dict(y=Y[0, 0]), ValueError, r"\(sensor, time\)"),
        (dict(y=Y[:0]), ValueError, "not empty"),
        (dict(y=Y * 1e-200), ValueError, "Rescale"),
        (dict(y=np.ma.masked_equal(Y, 1)), TypeError, "observed"),
        (dict(gain=np.eye(4)), ValueError, "as many sensors"),
        (dict(gain=0 * GAIN), ValueError, "all zeros"),
        (dict(order=10), ValueError, "at least 11 samples"),
        (dict(order=0), ValueError, "order must be at least 1"),
        (dict(order=2.0), TypeError, "integer"),
        (dict(penalties={"state": 1}), TypeError, "must be a Penalties"),
        (dict(solver="als"), ValueError, "'ssals', 'hgdals'"),
        (dict(observed=np.arange(10)), ValueError, "one boolean"),
        (dict(observed=np.zeros(10, bool)), ValueError, "no sample"),
        (dict(tol=-1), ValueError, "tol"),
        (dict(max_iter=0), ValueError, "max_iter"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        solve(**dict(y=Y, gain=GAIN, order=2, penalties=Penalties(1)) | change)


@pytest.mark.parametrize("values", [dict(state=0), dict(coef_l2=-1), dict(source_l1=np.nan)])
def test_bad_penalties_are_named(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        Penalties(**dict(state=1) | values)


def test_estimate_states_checks_the_coefficients():
    with pytest.raises(ValueError, match="3 sources"):
        estimate_states(Y, GAIN, np.zeros((2, 2, 1)), Penalties(1))


def test_naive_penalties_are_ratios_of_variances():
    assert naive_penalties(0.25, 2) == Penalties(0.125)
    assert naive_penalties(4, 1, source_var=8, coef_var=2, source_l1_var=1, coef_l1_var=4) == (
        Penalties(4, source_l2=0.5, coef_l2=2, source_l1=2, coef_l1=0.5)
    )


@pytest.mark.parametrize("solver", ["ssals", "hgdals", "ssgd", "backprop"])
def test_zero_data_give_zeros(solver):
    fit = solve(0 * Y, GAIN, 2, Penalties(1), solver=solver)
    assert fit.converged
    assert not fit.x.any()
    assert not fit.coef.any()


def test_singular_moments_give_the_smallest_coefficients(draw, dense):
    y, gain = draw(1, 6, 6, 7)
    fit = solve(y, gain, 3, Penalties(1), max_iter=1, tol=0)
    present, past = dense.regressors(fit.x, 3)
    assert_allclose(fit.coef.reshape(6, -1), present @ np.linalg.pinv(past), atol=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_non_convergence_warns_and_progress_is_reported(draw, solver):
    calls = []
    options = dict(solver=solver, max_iter=3, callback=lambda *values: calls.append(values))
    with pytest.warns(ConvergenceWarning, match=r"3 iterations.*reached \d.*Raise max_iter"):
        fit = solve(*draw(2, 4, 3, 40), 2, Penalties(1), **options)
    assert not fit.converged
    assert [call[0] for call in calls] == [1, 2, 3]


@pytest.mark.filterwarnings("ignore::mne_mpss.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(60))
def test_any_shape_and_scale_gives_finite_output_or_a_clear_error(draw, seed):
    rng = np.random.default_rng(seed)
    n_epochs, n_sensors, n_sources, order = rng.integers(1, [5, 9, 9, 4])
    n_times = order + rng.choice([1, 2, 30])
    rank = rng.integers(1, n_sources + 1)
    y, gain = draw(n_epochs, n_sensors, n_sources, n_times, rank=rank, noise=seed % 2, seed=seed)
    data_scale, gain_scale = 10.0 ** rng.uniform(-30, 30, 2)
    y, gain = data_scale * y, gain_scale * gain
    observed = (rng.random(n_times) < 0.8) | (np.arange(n_times) == 0)
    penalties = Penalties(
        gain_scale**2 * 10 ** rng.uniform(-6, 6), coef_l2=data_scale**2 * rng.choice([0, 1e-6, 1])
    )
    for array in (y, gain, observed):
        array.flags.writeable = False
    solver = SOLVERS[seed % 5]
    try:
        fit = solve(y, gain, order, penalties, solver=solver, observed=observed, max_iter=30)
    except ValueError as error:
        assert isinstance(error, BreakdownError) or "maximum likelihood" in str(error)
        assert solver == "em" or penalties.coef_l2 < data_scale**2
    else:
        assert all(np.isfinite(values).all() for values in (fit.x, fit.coef, fit.objective))
        assert np.all(np.diff(fit.objective) <= 0)


def test_work_beyond_memory_is_refused_at_once(monkeypatch):
    rng = np.random.default_rng(0)
    fit = solve(Y, rng.standard_normal((3, 9000)), 2, Penalties(1, coef_l2=1))
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e8)
    with pytest.raises(MemoryError, match=r"1\.3 GB.*0\.2 GB.*take a block"):
        _ = fit.coef
    with pytest.raises(MemoryError, match="lower the order"):
        solve(np.ones((300, 200)), np.eye(300), 5, Penalties(1))


def test_the_refusal_lists_the_cures(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    with pytest.raises(MemoryError, match=r"This needs about 0\.1 GB.*a; or b"):
        memory.check_memory(1e8, "this", ["a", "b"])
