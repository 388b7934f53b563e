"""A three-node chain on the toy head, and a fit of it under each prior."""

import mne
import numpy as np
import pytest

from mne_mpss import make_mpss
from mne_mpss.simulation import simulate_network


@pytest.fixture(scope="package")
def forward(toy_forward):
    return mne.convert_forward_solution(toy_forward, force_fixed=True, use_cps=True)


@pytest.fixture(scope="package")
def sim(forward):
    coef = np.zeros((3, 3, 2))
    coef[:, :, 0] = np.diag([0.5, 0.4, 0.3])
    coef[1, 0, 1], coef[2, 1, 0] = 0.6, -0.5
    return simulate_network(forward, coef, n_epochs=50, n_times=24, snr_db=10, rng=1)


@pytest.fixture(scope="package")
def priors(sim, forward):
    return {
        "uniform": {"n_components": 12},
        "focal": {"prior": "focal"},
        "labels": {"prior": sim.labels_on(forward)},
    }


@pytest.fixture(scope="package", params=["uniform", "focal", "labels"])
def options(request, priors):
    return {"order": 2, **priors[request.param]}


@pytest.fixture(scope="package")
def model(sim, forward, options):
    return make_mpss(sim.epochs, forward, sim.noise_cov, **options)
