"""Subjects who share one link, whose sign differs between them."""

import numpy as np
import pytest

from mne_mpss.simulation import simulate_network


@pytest.fixture(scope="package")
def sims(toy_forward):
    made, sources = {}, None
    for number in range(4):
        coef = 0.5 * np.eye(3)[..., None]
        coef[1, 0, 0] = 0.6 * (-1) ** number
        coef[2, 1, 0] = 0.6 * (number == 0)
        sim = simulate_network(
            toy_forward, coef, sources=sources, n_epochs=30, n_times=20, snr_db=10, rng=number
        )
        made[f"sub-{number}"], sources = sim, sim.positions
    return made


@pytest.fixture(scope="package")
def labels(sims, toy_forward):
    return sims["sub-0"].labels_on(toy_forward)


@pytest.fixture(scope="package")
def subjects(sims, toy_forward):
    return {name: (sim.epochs, toy_forward, sim.noise_cov) for name, sim in sims.items()}
