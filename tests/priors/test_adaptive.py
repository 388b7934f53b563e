"""The adaptive prior: the published fit on sources whose variances were learned."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, apply_mpss, make_mpss, read_mpss, sliding_connectivity, solve
from mne_mpss.head._cortex import read_cortex
from mne_mpss.simulation import simulate_network

PENALTIES = Penalties(0.3, coef_l2=2000.0, source_l2=0.03)
QUICK = {"prior": "adaptive", "order": 2, "penalties": PENALTIES}


@pytest.fixture(scope="module")
def sim(toy_forward, chain):
    return simulate_network(toy_forward, chain, n_epochs=30, n_times=100, noise="brain", snr_db=3)


def _share_nearby(sim, forward, power):
    near = cdist(sim.positions, read_cortex(forward).positions).min(axis=0) <= 0.02
    return power[near].sum() / power.sum()


@pytest.mark.parametrize("solver", ["ssals", "hgdals"])
def test_maps_are_sharp_and_the_salient_dipoles_are_their_peaks(sim, toy_forward, solver):
    stcs, conn = apply_mpss(sim.epochs, toy_forward, solver=solver, **QUICK)
    blurred = apply_mpss(sim.epochs, toy_forward, **QUICK | {"prior": "uniform"})[1]
    shares = [_share_nearby(sim, toy_forward, each.source_rms**2) for each in (conn, blurred)]
    assert shares[0] > 0.7 and shares[0] > 2 * shares[1]
    assert cdist(sim.positions, conn.positions[:3]).min(axis=1).max() < 0.015
    assert np.sort(cdist(conn.positions, conn.positions), axis=1)[:, 1].min() > 0.015
    for true, node in enumerate(cdist(sim.positions, conn.positions[:3]).argmin(axis=1)):
        series = sim.time_courses[:, true].ravel(), conn.time_courses[:, node].ravel()
        assert abs(np.corrcoef(series)[0, 1]) > 0.8
        assert 0.3 < series[1].std() / series[0].std() < 2
    assert_allclose(stcs[0].data[conn.source_indices].T * conn.signs, conn.time_courses[0].T)


def test_the_sources_explain_the_data_as_the_solver_says(sim, toy_forward):
    model = make_mpss(sim.epochs, toy_forward, **QUICK)
    fixed = mne.convert_forward_solution(toy_forward, force_fixed=True)
    gain = mne.pick_channels_forward(fixed, model._whitening.ch_names)["sol"]["data"]
    data = model._whitening.apply(sim.epochs)[0]
    expected = model._gain @ solve(data, model._gain, 2, PENALTIES).x[0]
    found = model._whitening.matrix @ gain @ model.get_estimates()[0].data
    inside = np.s_[:, 15:-15]  # solve starts and ends each epoch at rest
    assert_allclose(found[inside], expected[inside], atol=1e-4 * np.abs(expected).max())


def test_a_noisy_electrode_does_not_become_a_source(sim, toy_forward):
    data = sim.epochs.get_data()
    data[:, 20] += 5 * data.std() * np.random.default_rng(0).standard_normal(data[:, 20].shape)
    conn = apply_mpss(mne.EpochsArray(data, sim.epochs.info), toy_forward, **QUICK)[1]
    assert _share_nearby(sim, toy_forward, conn.source_rms**2) > 0.7


@pytest.mark.parametrize("kind", ["raw", "evoked"])
def test_other_kinds_of_data_are_fitted_saved_and_applied(sim, toy_forward, tmp_path, kind):
    joined = np.hstack(sim.epochs.get_data())
    inst = {"raw": mne.io.RawArray, "evoked": mne.EvokedArray}[kind](joined, sim.epochs.info)
    make_mpss(inst, toy_forward, **QUICK).save(tmp_path / "a-mpss.h5")
    model = read_mpss(tmp_path / "a-mpss.h5")
    fitted = model.get_estimates().data
    assert model.prior == "adaptive"
    assert _share_nearby(sim, toy_forward, np.sum(fitted**2, axis=1)) > 0.7
    assert_allclose(model.apply(inst).data, fitted, atol=1e-6 * np.abs(fitted).max())


def test_windows_share_the_peaks_and_each_has_its_links(sim, toy_forward):
    sliding = sliding_connectivity(sim.epochs, toy_forward, window=0.2, **QUICK)
    assert all(conn.names == sliding.names for conn in sliding)
    assert cdist(sim.positions, sliding[1].positions[:3]).min(axis=1).max() < 0.015
    first, second = (conn.find_links() for conn in sliding[:2])
    assert first.names == second.names and not np.array_equal(first.effect, second.effect)
